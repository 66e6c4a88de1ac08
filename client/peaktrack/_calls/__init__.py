"""What each call means, written once for the blocking and the asyncio client.

A call is a coroutine that talks to the server through a `Link`. The asyncio client awaits it. The
blocking client's link never suspends, so `link.complete` runs it to its end with no event loop.
The public classes add only signatures and docstrings.
"""
