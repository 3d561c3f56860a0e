"""The command line as a process of its own, which ``fieldscan`` or ``python -m`` starts."""

import gc
import sys
import time

# The libraries make many objects while they load, and hardly any garbage. Searching them for it
# again and again, and once more at the exit, is a quarter of a short command's time.
_START_UP_SECONDS = 3.0


def run() -> int:
    """Run the command in ``sys.argv``, in a process that ends with it, and return its exit code."""
    start = time.monotonic()

    def pass_over_new_objects(phase: str, info: dict[str, int]) -> None:
        if time.monotonic() - start > _START_UP_SECONDS:
            gc.callbacks.remove(pass_over_new_objects)
        elif phase == "start":
            gc.freeze()

    gc.callbacks.append(pass_over_new_objects)
    from fieldscan.cli import main

    code = main()
    gc.freeze()
    return code


if __name__ == "__main__":
    sys.exit(run())
