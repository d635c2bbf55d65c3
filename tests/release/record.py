"""Record the answers of a release in its answers.json. This is needed only after adding or changing a call.

    git worktree add ../release fe8ccd1
    python -m tests.release.record ../release

The checkout decides which release is recorded. Any other code is refused, so that a changed result cannot
be recorded as a released one. Where a wrong result is corrected on purpose, remove its call, and keep the
right value in a test of its own.
"""

import hashlib
import json
import sys
from pathlib import Path

# From the digest of a release's source to its commit.
COMMITS = {
    "6e757a2ea967382f6bef405cc6e2d397f7450d89c3a53066707a673d0210c8e2": "16fb762",
    "c47d3ba190968356ce6944ad3a5f6c22247cbe9592504aa605b073df93c9408c": "fe8ccd1",
}


def digest(package):
    total = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        total.update(f"{name}\0{(package / name).read_text(encoding='utf-8')}\0".encode())
    return total.hexdigest()


def record(checkout):
    sys.path.insert(0, str(Path(checkout).resolve()))
    import vbport

    del sys.path[0]  # The calls must come from here, and not from the tests of that checkout.

    package = Path(vbport.__file__).parent
    commit = COMMITS.get(digest(package))
    if commit is None:
        known = " or ".join(COMMITS.values())
        sys.exit(f"{package} is not the code of {known}. Give an unchanged checkout of one of them.")

    from tests.release.answers import answer
    from tests.release.calls import RELEASES

    release = RELEASES[commit]()
    compact = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode
    lines = [
        f"{compact(name)}:{compact(answer(call, release.files))}" for name, call in release.calls.items()
    ]
    release.answers.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
