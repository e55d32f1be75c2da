"""Amounts as people read them."""


def size(count: int) -> str:
    power = min(max(count.bit_length() - 1, 0) // 10, 6)
    scaled = count / 1024**power
    return f"{scaled:.{int(scaled < 100)}f} {'KMGTPE'[power - 1]}iB" if power else f"{count} B"


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.{2 if seconds < 0.01 else 0}f} ms"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
