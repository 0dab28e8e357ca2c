"""The program on a pseudo-terminal."""

import os
import pty
import select
import termios

from harness import PATIENCE, wait_until


class Terminal:
    """The program on a pseudo-terminal."""

    def __init__(self, varve, *args, **variables):
        self.master, slave = pty.openpty()
        environment = {"HOME": varve.scope.directory, "TERM": "xterm", "LC_ALL": "C.UTF-8"}
        environment |= variables
        self.process = varve.spawn(*args, prefix=["setsid", "--ctty"], env=environment,
                                   stdin=slave, stdout=slave, stderr=slave)
        self.slave = slave
        self.unread = b""

    def expect(self, text):
        """Returns what came before it."""
        def arrived():
            while select.select([self.master], [], [], 0)[0]:
                self.unread += os.read(self.master, 4096)
            return text.encode() in self.unread
        wait_until(arrived, text)
        before, self.unread = self.unread.split(text.encode(), 1)
        return before.decode(errors="surrogateescape")

    def answer(self, prompt, keys, raw=True):
        """Types once the prompt is there and the program has set up the terminal for it."""
        before = self.expect(prompt)
        wait_until(lambda: not raw or not termios.tcgetattr(self.slave)[3] & termios.ECHO)
        os.write(self.master, keys.encode())
        return before

    def finish(self):
        status = self.process.wait(PATIENCE)
        os.close(self.master)
        os.close(self.slave)
        return status


def on_terminal(varve, *args, status=0, **variables):
    """Runs a command that prints little, and returns all that the terminal got."""
    terminal = Terminal(varve, *args, **variables)
    terminal.process.wait(PATIENCE)
    os.write(terminal.slave, b"<end>")
    shown = terminal.expect("<end>")
    assert terminal.finish() == status, shown
    return shown
