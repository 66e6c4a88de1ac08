"""Token files as people save them."""

import pytest

import peaktrack
from peaktrack_server.transport.tokens import Access, Tokens

CLEAN = "# the Zürich crew\nread Looker\nwrite Doer#1\n"


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        b"\n  READ \t Looker  # the wall screen\n\n\tWrite Doer#1 ",
        "read\u00a0Looker\u200b\n\ufeffwrite Doer#1\nread Looker\n\x1a".encode(),
    ],
)
def test_every_way_of_saving_gives_the_same_tokens(tmp_path, data):
    (tmp_path / "tokens").write_bytes(data)
    tokens = Tokens(tmp_path / "tokens")
    assert [tokens.access(token) for token in ("Looker", "Doer#1")] == [Access.READ, Access.WRITE]
    assert not any(tokens.access(token) for token in ("", "looker", "Looke", "Doer", "read", "#"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("s3cret", "must be 'read TOKEN'"),
        ("s3cret write", "must be 'read TOKEN'"),
        ("read #s3cret", "missing"),
        ("read s3cret s3cret", "one token"),
        ("read s3cretü", "ASCII"),
        ('read "s3cret"', "quotes"),
        ("read s3cret", "both read and write"),
    ],
)
def test_an_error_names_the_line_and_never_the_token(tmp_path, line, cause):
    (tmp_path / "tokens").write_text(f"write s3cret\r\n\r\n{line}\r\n", "utf-16")
    with pytest.raises(peaktrack.InvalidArgument, match=f"line 3: .*{cause}") as caught:
        Tokens(tmp_path / "tokens")
    assert "s3cret" not in str(caught.value).replace(str(tmp_path), "")


def test_a_file_without_tokens_is_refused_rather_than_leaving_the_server_open(tmp_path):
    (tmp_path / "tokens").write_text("# to do\n")
    with pytest.raises(peaktrack.InvalidArgument, match="has no token"):
        Tokens(tmp_path / "tokens")
