"""The source of release 0.1.0.

git archive 7c3d3b1 client server | xz -9 > tests/fixtures/release-0.1.0-source.tar.xz
"""

import tarfile
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "fixtures" / "release-0.1.0-source.tar.xz"


def unpack_release(folder):
    with tarfile.open(SOURCE) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder
