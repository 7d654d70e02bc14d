"""`python -m secrjax`, for where the `secrjax` command is not on the path, as is common on Windows."""

from secrjax.cli.main import main

if __name__ == "__main__":
    main(prog_name="secrjax")
