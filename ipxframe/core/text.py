"""Text for people to read."""


def printable(text: str) -> str:
    """Names come from the user's files, and must not steer a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def plural(noun: str) -> str:
    return noun + ("es" if noun.endswith(("s", "ch")) else "s")
