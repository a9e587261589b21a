"""Keeping the passwords and signatures of URLs out of everything but the request.

A URL gets a stand-in for each secret as it comes in, so messages, notes, results and ids can use
it freely. The reading keeps the secrets, and takes them to the workers.
"""

import itertools
import re

from distmle.parallel import readings

_NAMES = "sig|token|key|secret|pass|pwd|credential|auth|policy|hmac|jwt|code|session"
_PASSWORD = r"(?<=://)[^/?#:\s]*:(?!:)(?=[^/\s]*@)|(?<=http://)|(?<=https://)"
# What leads up to a secret, and the secret: a password or token before the host, a parameter
# that is named like one, or a value that is long enough to be one.
_SECRET = re.compile(
    rf"({_PASSWORD})([^/\s]+)(?=@)"
    rf"|([?&][\w.-]*(?:{_NAMES})[\w.-]*=|[?&](?!versionId)[\w.-]+=(?=[\w%+/=~-]{{24}}))"
    r"((?:(?!::|[:,'\")]+(?:\s|$))[^&#\s])+)",
    re.IGNORECASE,
)
_URL = re.compile(r"\w://\S+")


def concealed(text: str) -> str:
    """Return the text with a stand-in for each secret of its URLs.

    >>> concealed("cannot read https://ann:s3cret@example.org/a.csv?dl=1&sig=a%2Fb: it is gone")
    'cannot read https://ann:hidden@example.org/a.csv?dl=1&sig=hidden: it is gone'
    """
    secrets = reading.secrets if (reading := readings.current()) else {}

    def conceal(match: re.Match[str]) -> str:
        lead, secret = filter(lambda group: group is not None, match.groups())
        if re.fullmatch(r"hidden\d*", secret):
            return match[0]
        offered = (f"{lead}hidden{n if n > 1 else ''}" for n in itertools.count(1))
        return next(name for name in offered if secrets.setdefault(name, match[0]) == match[0])

    changed = _URL.sub(lambda url: _SECRET.sub(conceal, url[0]), text)
    return text if changed == text else changed


def revealed(url: str) -> str:
    """Return the URL as it was given."""
    secrets = reading.secrets if (reading := readings.current()) else {}
    return _SECRET.sub(lambda match: secrets.get(match[0], match[0]), url)
