"""The program by which a CommandDevice is read and set: PORT read, or PORT write TAG VALUE.

It is run by its path and imports little, so that it starts quickly.
"""

import socket
import sys


def main(port: str, *request: str) -> None:
    try:
        with socket.socket() as connection:
            connection.connect(("127.0.0.1", int(port)))
            connection.sendall("\t".join(request).encode() + b"\n")
            verdict, _, lines = connection.makefile(encoding="utf-8").read().partition("\n")
    except OSError as error:
        sys.exit(f"cannot reach the device: {error}")
    if verdict != "ok":
        sys.exit(verdict or "the device did not answer")
    print(lines)


if __name__ == "__main__":
    main(*sys.argv[1:])
