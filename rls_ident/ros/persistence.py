"""The identifier's state file, on the node's side: when it is read, and when written."""

from concurrent.futures import Future as Write
from typing import Any

from rclpy.task import Future

from rls_ident.checkpoint import new_sampler, resume, snapshot
from rls_ident.identifier import Identifier
from rls_ident.ros.program import Program
from rls_ident.state_file import StateFile

SAVE_PERIOD = 5.0
_ANSWER_PERIOD = 0.02


class Persistence:
    """Restores at start, and then saves without making the samples wait for the disk."""

    def __init__(self, node: Program, identifier: Identifier, path: str) -> None:
        self.file = StateFile(path)
        self.sampler = new_sampler(identifier.config)
        self._node, self._identifier = node, identifier
        self._write: Write[str | None] | None = None
        if self.file.restore(self._accept):
            node.get_logger().info(f"Restored the model from {self.file.path}.")
        node.every(SAVE_PERIOD, self._save_if_idle)

    def save(self) -> "Write[str | None]":
        """Start a save. The result is None, or why it failed."""
        name = self._node.get_fully_qualified_name()
        self._write = self.file.save(snapshot(self._identifier, self.sampler, name))
        return self._write

    async def saved(self) -> str | None:
        """Save, and let the executor go on until the file is on the disk."""
        write = self.save()
        done: Any = Future()

        def look() -> None:
            if write.done() and not done.done():
                done.set_result(True)

        timer = self._node.every(_ANSWER_PERIOD, look)
        await done
        self._node.destroy_timer(timer)
        return write.result()

    def _save_if_idle(self) -> None:
        if self._write is None or self._write.done():
            self.save()

    def _accept(self, state: dict[str, Any]) -> None:
        self.sampler = resume(self._identifier, state)
        if state["node"] != self._node.get_fully_qualified_name():
            self._node.get_logger().warning(
                f"{self.file.path} was saved by {state['node']}. If that node identifies another "
                "plant, call ~/reset and give each node a state_file of its own."
            )
