"""Warnings and notes with a code and fields, so that no logic has to read a sentence."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self


class Message(str):
    """A sentence for the user, with the code and the fields from which it was made.

    It is a `str`, since that is what the API and the JSON keys give. Its fields are JSON values.
    """

    code: str
    fields: Mapping[str, Any]

    def __new__(cls, sentence: str, code: str = "", fields: Mapping[str, Any] | None = None) -> Self:
        message = super().__new__(cls, sentence)
        message.code, message.fields = code, dict(fields or {})
        return message


@dataclass(frozen=True)
class Template:
    """One kind of message. `sentence` is a format string, or a function, of its fields.

    A campaign stores the codes of its corrections' warnings, so a code must not change once it is released.
    """

    code: str
    sentence: str | Callable[..., str]

    def __call__(self, **fields: Any) -> Message:
        make = self.sentence.format if isinstance(self.sentence, str) else self.sentence
        return Message(make(**fields), self.code, fields)

    def made(self, message: str) -> bool:
        """Whether the message is of this kind."""
        return code_of(message) == self.code

    def is_among(self, messages: Iterable[str]) -> bool:
        return any(map(self.made, messages))


def code_of(message: str) -> str:
    """Empty for a plain sentence, such as one from a lab's own driver."""
    return message.code if isinstance(message, Message) else ""


def fields_of(message: str) -> Mapping[str, Any]:
    return message.fields if isinstance(message, Message) else {}


def reworded(message: str, sentence: str) -> Message:
    """The same message in another sentence, as when its plane or its frequencies are put in front."""
    return Message(sentence, code_of(message), fields_of(message))
