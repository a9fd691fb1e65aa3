from ipxframe.cli import _as_program

if __name__ == "__main__":
    raise SystemExit(_as_program())
