"""streamhaar's stores, readers and writers. Internal: use them through `streamhaar`."""

__all__: list[str] = []
