"""Opens AES-128-CCM with a four-byte check, as encrypted tags use it."""

from firmware_bridge.codecs.values import Undecodable

CHECK_BYTES, KEY_BYTES = 4, 16


def decrypt(sealed: bytes, key: bytes | None, nonce: bytes | None, extra: bytes | None) -> bytes:
    """Decrypt `sealed`, whose last bytes check it and `extra`. The nonce needs the tag's MAC."""
    # Imported late: every command that reads a config loads the codecs, and few decrypt.
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    if key is None or nonce is None:
        raise Undecodable("it is encrypted, and needs the tag's MAC and key")
    if len(sealed) <= CHECK_BYTES or len(key) != KEY_BYTES or not 7 <= len(nonce) <= 13:
        raise Undecodable("it is too short to be encrypted")
    try:
        return AESCCM(key, CHECK_BYTES).decrypt(nonce, sealed, extra)
    except InvalidTag:
        raise Undecodable("the key or the MAC is wrong, or the payload was altered") from None
