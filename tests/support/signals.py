import os
import signal


def freeze(server):
    """Sending the signal is not enough: a busy machine may let the server answer once more."""
    server.process.send_signal(signal.SIGSTOP)
    os.waitpid(server.process.pid, os.WUNTRACED)
