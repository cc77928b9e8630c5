"""`python -m bandlq_controller CONFIG`: `bandlq node` without the rest of bandlq."""

import argparse
import sys
import traceback
from pathlib import Path

from bandlq_controller.daemon import serve
from bandlq_controller.errors import GatewayError
from bandlq_controller.system.shutdown import stop_when_stdin_closes
from bandlq_controller.system.systemd import say_error


def main() -> int:
    parser = argparse.ArgumentParser("python -m bandlq_controller", description="Run one gateway.")
    parser.add_argument("config", type=Path, help="its gateway.toml")
    parser.add_argument(
        "--stop-with-stdin", action="store_true", help="stop when standard input closes"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write the last status there, as JSON"
    )
    arguments = parser.parse_args()
    if arguments.stop_with_stdin:
        stop_when_stdin_closes()
    try:
        serve(arguments.config, arguments.report)
    except GatewayError as error:
        say_error(str(error))
        return error.exit_status
    except Exception:
        say_error(traceback.format_exc())
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
