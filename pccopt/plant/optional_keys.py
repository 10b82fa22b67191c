"""Settings with keys that earlier releases lack."""

from typing import Any, ClassVar

from pydantic import SerializerFunctionWrapHandler, model_serializer

from pccopt.settings import Settings


class WithOptionalKeys(Settings):
    """A dump leaves out each of `optional_keys` that has its default.

    So a scenario that uses none of them is stored as earlier releases stored it.
    """

    optional_keys: ClassVar[tuple[str, ...]] = ()

    def is_default(self, key: str) -> bool:
        return bool(getattr(self, key) == type(self).model_fields[key].default)

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = {key for key in self.optional_keys if self.is_default(key)}
        return {key: value for key, value in dump(self).items() if key not in unused}
