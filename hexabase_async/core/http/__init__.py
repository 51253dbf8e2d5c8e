"""All that touches aiohttp: the transport, its connections and proxies, and the hub."""
