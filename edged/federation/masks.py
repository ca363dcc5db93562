"""Pairwise masks: what one edge of a pair adds the other subtracts, so only the whole roster's sum can be read."""

from collections.abc import Mapping

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from edged.federation.fixedpoint import BLOCK_WORDS, Words

_ZEROS = memoryview(bytes(8 * BLOCK_WORDS))


class WindowKey:
    """An X25519 key that serves one window and is never stored, so a stolen disk unmasks nothing."""

    def __init__(self, secret: bytes) -> None:
        self._key = X25519PrivateKey.from_private_bytes(secret)
        self.public = self._key.public_key().public_bytes_raw()

    def agree(self, public: bytes) -> bytes:
        """The secret shared with a peer. Raises ValueError for a key of low order, which would give a known one."""
        return self._key.exchange(X25519PublicKey.from_public_bytes(public))


def apply(words: Words, name: str, secrets: Mapping[str, bytes], context: bytes) -> None:
    """Mask the words of edge `name` in place. Pairs cancel only if both sides have the same `context`."""
    for peer, secret in secrets.items():
        key = HKDF(SHA256(), length=32, salt=None, info=context).derive(secret)
        stream = Cipher(algorithms.ChaCha20(key, bytes(16)), mode=None).encryptor()  # the key is used once
        combine = np.add if name < peer else np.subtract
        for start in range(0, len(words), BLOCK_WORDS):
            block = words[start : start + BLOCK_WORDS]
            combine(block, np.frombuffer(stream.update(_ZEROS[: block.nbytes]), "<u8"), out=block)
