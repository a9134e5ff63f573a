"""Writing a file so that it is never seen half written."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from dsajax.common.errors import InputError

_drafts: set[Path] = set()


def writable(path: Any) -> Path:
    """Checked before the work whose result it will hold."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    folder = Path(os.path.realpath(target)).parent if target.is_symlink() and not target.exists() else target.parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {target}: the folder {folder} does not exist. Create it first.")
    if not os.access(target if target.exists() else folder, os.W_OK):
        raise InputError(f"Cannot write {target}: permission denied. Choose another place.")
    return target


@contextmanager
def replacing(path: Any, private: bool = False) -> Iterator[IO[bytes]]:
    """What is written takes the file's place in one step at the end; on an error the old file stays.

    The new file is open to the same people as the old one, or with `private` to its owner alone. A link is followed.
    """
    target = writable(path)
    if target.exists() and not target.is_file():  # a pipe or a device, which must not be replaced
        try:
            with target.open("wb") as file:
                yield file
        except OSError as error:
            raise _not_written(target, error) from error
        return
    target = Path(os.path.realpath(target))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}")
    mode = 0o600 if private or target.exists() else 0o666
    _drafts.add(draft)
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if target.exists() and not private:
                _copy_access(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise _not_written(target, error) from error
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)


def _not_written(target: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.")


def _copy_access(old: Path, new: Path) -> None:
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):  # some file systems have no modes
        shutil.copystat(old, new)  # access lists too
        if new.stat().st_gid != status.st_gid:  # another group must not gain what the old one had
            new.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)


def discard_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()
