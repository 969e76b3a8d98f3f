"""The demo's archive."""

from pathlib import Path

from cascade_udfs.demo.made_up import Planted, made_up_rows, write_archive
from cascade_udfs.errors import WrongCall
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store

_LIKE_REDDIT = {"root_bias": 0.5, "top_level": 0.1, "nested": -0.8, "popularity": 0.05, "recency": 0.7}
PLANTED = (
    Planted("announcements", "genealogy-max", {"gamma": 1.4}, 2500, typical_size=7),
    Planted("askanything", "genealogy-1", {"gamma": 0.9}, 4000, typical_size=8),
    Planted("debate", "genealogy-1", {"gamma": -0.6}, 3000, typical_size=6, answers_back=0.9),
    Planted("gardening", "degree", {"gamma": 1.2}, 2500, typical_size=5),
    Planted("storychains", "genealogy-max", {"gamma": 0.3}, 2000, typical_size=6),
    Planted("news", "two-step", _LIKE_REDDIT, 3500, typical_size=8),
)
# It is not in PLANTED, since its γ is found only with `--exclude-authors AutoModerator`.
WITH_BOT = Planted("helpdesk", "genealogy-1", {"gamma": 0.3}, 2800, typical_size=4, has_bot=True)
_MONTHS = 4


def archive_folder(store: Store) -> Path:
    """Where the demo's dumps go. Refuses an OUT that holds real data, which made-up rows would spoil."""
    if not isinstance(store.folder, LocalFolder):
        raise WrongCall("the demo writes its archive on this machine, so --out must be a local folder")
    folder = store.folder.root / "demo-archive"
    if any(Path(name).parent != folder for name in store.names):
        raise WrongCall(f"{store.folder.name} holds other inputs than the demo's. Give --out a new folder")
    return folder


def has_read_it(store: Store) -> bool:
    """Whether OUT holds all of the archive."""
    return len(store.state.held) >= 2 * _MONTHS


def write_demo_archive(folder: Path) -> None:
    """Write the same made-up dumps each time."""
    write_archive(folder, made_up_rows([*PLANTED, WITH_BOT], _MONTHS, seed=2017, has_authors=True))
