"""A NOR flash for littlefs that counts erases and can lose power. Runs on MicroPython."""

import gc
import os

import vfs

BLOCK = 4096
_ERASED = b"\xff" * BLOCK
_BLOCK_COUNT, _BLOCK_SIZE, _ERASE = 4, 5, 6
_EIO = -5


class PowerCut(BaseException):
    pass


class Flash:
    def __init__(self, blocks):
        self.data = bytearray(blocks * BLOCK)
        self._view = memoryview(self.data)
        self.erases = [0] * blocks
        self.writes = 0
        self.cut_at = None
        self.retired = False

    def _write(self, at, data):
        """The write that the power cut hits gets only half of its bytes in."""
        if self.retired:
            return _EIO
        if self.writes == self.cut_at:
            raise PowerCut
        self.writes += 1
        size = len(data) // 2 if self.writes == self.cut_at else len(data)
        self._view[at : at + size] = data[:size]
        if size < len(data):
            raise PowerCut
        return 0

    def readblocks(self, block, buffer, offset=0):
        if self.retired:
            return _EIO
        at = block * BLOCK + offset
        buffer[:] = self._view[at : at + len(buffer)]
        return 0

    def writeblocks(self, block, data, offset=0):
        return self._write(block * BLOCK + offset, data)

    def ioctl(self, operation, block):
        if operation == _ERASE:
            self.erases[block] += 1
            return self._write(block * BLOCK, _ERASED)
        return len(self.erases) if operation == _BLOCK_COUNT else BLOCK if operation == _BLOCK_SIZE else 0

    def format(self):
        vfs.VfsLfs2.mkfs(self, progsize=256)

    def boot(self):
        """Return the same cells behind a new mount, with the page size that the rp2 port uses.

        This object stays dead, so that files left open by the cut can never be flushed.
        """
        self.retired = True
        try:
            os.umount("/flash")
        except OSError:
            pass
        gc.collect()
        fresh = Flash(len(self.erases))
        fresh.data[:] = self.data
        os.mount(vfs.VfsLfs2(fresh, progsize=256), "/flash")
        return fresh
