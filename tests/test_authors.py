"""Names to hashes, and hashes to the bytes of a run and back."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_udfs.trees import runs
from cascade_udfs.trees.authors import UNKNOWN, hash_authors, hash_in_thread
from cascade_udfs.trees.packed_authors import pack_authors, unpack_authors
from cascade_udfs.trees.view import fold_name
from tests import oracle


def hashes(names, thread=7, kind=None):
    return hash_authors(pa.array(names, kind), np.full(len(names), thread)).tolist()


def batch_of(names, links=None, ids=None):
    count = len(names)
    columns = {
        "link_id": links or [7] * count,
        "id": ids or list(range(count)),
        "parent_id": pa.nulls(count, pa.array(ids or [0]).type),
        "created_utc": [5] * count,
        "subreddit": ["s"] * count,
        "author": pa.array(names, pa.string()),
    }
    return pa.record_batch(columns)


@given(st.lists(st.none() | st.text("aAuU/ \téÉжЖệỆ中[", max_size=4), min_size=1, max_size=60))
def test_names_share_a_hash_just_when_they_are_one_person(names):
    hash_of = {None: UNKNOWN}
    for name, hashed in zip(names, hashes(names, kind=pa.string()), strict=True):
        assert hash_of.setdefault(oracle.person(name), hashed) == hashed
        assert fold_name(name or "") == (oracle.person(name) or "")
    assert len(set(hash_of.values())) == len(hash_of)


def test_the_deleted_are_not_known():
    assert hashes(["", " ", None, "[deleted]", "[Removed] ", "u/[deleted]", "u/"]) == [UNKNOWN] * 7
    assert UNKNOWN not in hashes(["deleted", "None", "u", "/"])


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.binary(), pa.large_binary()])
def test_the_type_of_the_column_does_not_matter(kind):
    names = ["skipped", "Ann", None, "Émile", "[deleted]", "ann"]
    column = pa.array(names, pa.string()).cast(kind)
    for form in (column, column.dictionary_encode(), column.dictionary_encode(null_encoding="encode")):
        assert hash_authors(form[1:], np.full(5, 7)).tolist() == hashes(names[1:])


def test_bytes_that_are_no_text_are_names_too():
    names = [b"\xc3", b"\xa9", b"\xc3\xa9", b"\xe9", b"\xe1\xbb", b"\x87", b"\xff", b"a\xc3"]
    found = hashes(names)
    assert len(set(found)) == len(names)
    assert found == [hashes([name])[0] for name in names]


def test_a_million_like_names_have_a_million_hashes():
    names = pa.array(np.arange(1_000_000)).cast(pa.string())
    assert len(np.unique(hash_authors(names, np.full(len(names), 7)))) == len(names)


@pytest.mark.parametrize("links", [[7, 8], ["p", "q"]])
def test_one_person_has_another_hash_in_each_thread(links):
    packed = runs.pack(batch_of(["a_long_user_name"] * 2, links, links))
    first, second = packed.runs["authors"].to_pylist()
    assert first != second
    assert b"user" not in first + second


@pytest.mark.skipif(sys.hash_info.algorithm != "siphash13", reason="this Python hashes in another way")
def test_the_hash_is_siphash():
    """With a seed of 0, Python hashes bytes by SipHash-1-3 with a key of zeros."""
    program = "print(hash((123456789012345).to_bytes(8, 'little')) % 2**64 >> 16)"
    printed = subprocess.check_output([sys.executable, "-S", "-c", program], env={"PYTHONHASHSEED": "0"})
    assert hash_in_thread(123456789012345, 0) == int(printed)


_HASHES = st.sampled_from([UNKNOWN, 1, 2**48 - 1]) | st.integers(1, 40).map(lambda number: number << 40)


@given(st.lists(st.lists(_HASHES, min_size=1, max_size=80), min_size=1, max_size=6))
def test_packed_authors_are_the_bits_that_the_manual_defines(groups):
    def written(authors):
        seen, bits, length = [UNKNOWN], 0, 0
        for author in authors:
            if author in seen:
                bits |= seen.index(author) << 1 << length
                length += 1 + (len(seen) - 1).bit_length()
            else:
                bits |= (author << 1 | 1) << length
                length += 1 + 48
                seen.append(author)
        return bits.to_bytes((length + 7) // 8, "little") if len(seen) > 1 else None

    counts = np.array([len(group) for group in groups])
    authors = np.concatenate(groups)
    packed = pack_authors(authors, np.append(0, np.cumsum(counts)))
    assert packed.to_pylist() == [written(group) for group in groups]
    assert unpack_authors(packed, counts).tolist() == authors.tolist()
    assert unpack_authors(packed[1:], counts[1:]).tolist() == authors[counts[0] :].tolist()


@pytest.mark.parametrize(("spoilt", "rows"), [(b"\x03\0\0", 1), (b"\x03" + bytes(7), 1), (b"\x03" + bytes(6), 9)])
def test_bytes_that_do_not_fit_their_count_are_refused(spoilt, rows):
    with pytest.raises(ValueError, match="do not match"):
        unpack_authors(pa.array([spoilt]), np.array([rows]))


def test_the_number_of_an_author_who_has_not_appeared_is_refused():
    two_authors_then_a_third = 0b11 | 0b101 << 49 | 0b110 << 98
    with pytest.raises(ValueError, match="do not match"):
        unpack_authors(pa.array([two_authors_then_a_third.to_bytes(13, "little")]), np.array([3]))


def test_authors_have_a_checksum_of_their_own():
    batch = batch_of(["ann", "bob", "[deleted]"])
    packed, bare = runs.pack(batch), runs.pack(batch.drop_columns("author"))
    assert (packed.checksum, packed.identities.tolist()) == (bare.checksum, bare.identities.tolist())
    assert (packed.authored, bare.authored, bare.author_checksum) == (2, 0, 0)
    assert bare.runs["authors"].to_pylist() == [None]
    assert packed.author_checksum == runs.pack(batch[::-1]).author_checksum
    assert packed.author_checksum == sum(runs.pack(part).author_checksum for part in (batch[:1], batch[1:])) % 2**64
    assert packed.author_checksum != runs.pack(batch_of(["bob", "ann", "[deleted]"])).author_checksum


def test_what_stores_keep_of_authors_has_not_changed():
    packed = runs.pack(batch_of(["Ann", None, "Жанна中", "ann"]))
    assert packed.runs["authors"][0].as_py().hex() == "1ffb1d52a7bb985e06a3040121"
    assert packed.author_checksum == 3053338128178842401
