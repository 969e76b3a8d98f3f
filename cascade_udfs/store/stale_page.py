"""The notice at the top of a report that no longer follows the tables."""

from cascade_udfs.errors import CascadesError
from cascade_udfs.store.files import whole_content, write_file
from cascade_udfs.store.layout import REPORT, STAGING, new_path
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of, is_intact, publish

_PAGE = f"{REPORT}/index.html"
_BODY = b"<body>"
_NOTICE = (
    b'<p class="warning" role="alert"><b>This report is out of date.</b> The inputs or the tables have changed since '
    b"it was written. <code>cascades report</code> writes it again.</p>"
)


def set_notice(store: Store, is_stale: bool) -> None:
    """Put the notice on the page or take it off, if there is a page and it is whole."""
    done = store.state.steps.get(REPORT)
    if not done or store.is_old or store.state.moves or done.facts.get("out_of_date", False) == is_stale:
        return
    try:
        if not is_intact(store, REPORT):
            return
    except CascadesError:  # A user's file in the report's folder stops only a command that was asked to replace it.
        return
    files = {file.path: file for file in files_of(store, REPORT)}
    page = whole_content(store.folder, files[_PAGE])
    if page is None:
        return
    page = page.replace(_BODY + _NOTICE, _BODY, 1)
    if is_stale:
        page = page.replace(_BODY, _BODY + _NOTICE, 1)
    files[_PAGE] = write_file(store.folder, new_path(STAGING), [page])
    done.facts["out_of_date"] = is_stale
    publish(store, {REPORT: files})
