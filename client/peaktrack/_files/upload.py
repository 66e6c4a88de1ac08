"""Sends a checked import to its study, so that no row can arrive twice."""

import hashlib
from collections.abc import Iterator, Sequence

from peaktrack import _limits
from peaktrack._calls.link import complete
from peaktrack._study import Study
from peaktrack.errors import Error
from peaktrack.v1 import peaktrack_pb2 as pb

_PART_BYTES = _limits.MESSAGE_BYTES // 2
HOW_TO_RESUME = "The same command again adds the rest, and none twice."


def upload(study: Study, observations: Sequence[bytes]) -> int:
    """Returns how many were new. A request's id is a hash of all rows up to its last.

    The server answers a repeated id without acting, so the same import again only adds what an
    outage kept from arriving.
    """
    digest, known_trials = hashlib.sha256(), study.status().trials
    sent = added = 0
    for part in _parts(observations):
        digest.update(b"".join(part))
        messages = map(pb.Observation.FromString, part)
        request_id = f"import-{digest.hexdigest()[:32]}"
        try:
            first_id = complete(study._study.observe_all(messages, request_id, hints=True))
        except Error as error:
            if not sent:
                raise
            raise type(error)(
                f"{error}; at least {sent} of {len(observations)} rows are in. {HOW_TO_RESUME}"
            ) from None
        sent += len(part)
        added += len(part) * (first_id > known_trials)
    return added


def _parts(observations: Sequence[bytes]) -> Iterator[list[bytes]]:
    part: list[bytes] = []
    size = 0
    for observation in observations:
        if part and (len(part) == _limits.OBSERVATIONS or size + len(observation) > _PART_BYTES):
            yield part
            part, size = [], 0
        part.append(observation)
        size += len(observation)
    if part:
        yield part
