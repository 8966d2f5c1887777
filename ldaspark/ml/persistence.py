"""Saving and loading, in the way that Spark's pipelines and tuners expect of a stage."""

import os
from contextlib import suppress
from typing import Any, ClassVar, Self, SupportsIndex

import pyspark
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter

from ldaspark.errors import InputError
from ldaspark.ml.session_folders import folder_at
from ldaspark.ml.typed_params import TypedParams
from ldaspark.store import stored


class Writer(MLWriter):
    def __init__(self, content: stored.Stored) -> None:
        super().__init__()
        self.content = content

    def save(self, path: str | os.PathLike[str]) -> None:
        # Not MLWriter's own, which deletes the old result first and fails on Spark Connect.
        stored.save(self.content, folder_at(path, self._sparkSession), self.shouldOverwrite)


class Reader(MLReader[Any]):
    def __init__(self, saved_class: Any) -> None:
        super().__init__()
        self._class = saved_class

    def load(self, path: str | os.PathLike[str]) -> Any:
        folder = folder_at(path, self._sparkSession)
        return self._class._restore(stored.load(folder, class_name=self._class.__name__))


class Stage(TypedParams, MLReadable[Any], MLWritable):
    """An estimator or a model: params, and whatever `_state` gives."""

    _kind: ClassVar[str]

    def write(self) -> MLWriter:
        """A writer, as in ``write().overwrite().save(path)``."""
        return Writer(self._stored())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save it as the folder `path`, on any file system that Spark or pyarrow can write."""
        self.write().save(os.fspath(path))

    @classmethod
    def read(cls) -> MLReader[Self]:
        """A reader, as Spark's pipelines need."""
        return Reader(cls)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what was saved as the folder `path`."""
        stage: Self = Reader(cls).load(path)
        return stage

    def __copy__(self) -> Self:
        copied = object.__new__(type(self))  # Spark's `copy` starts so, and needs no pickle
        vars(copied).update(vars(self))
        return copied

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if self._is_all_stored():
            with suppress(InputError):  # as for costs of the wrong shape, which it cannot hold
                return stored.for_pickle(self._stored())
        return super().__reduce_ex__(protocol)

    def _is_all_stored(self) -> bool:
        """Not so for a user's subclass, or with a user's attributes."""
        public = {name for name in vars(self) if not name.startswith("_")}
        is_ours = type(self).__module__.startswith("ldaspark.")
        return is_ours and public <= {"uid", "estimator", *self._declared()}

    def _stored(self) -> stored.Stored:
        defaults = {
            name: self.getOrDefault(name) for name in self._declared() if not self.isSet(name)
        }
        header = {
            "sparkVersion": pyspark.__version__,
            "uid": self.uid,
            "paramMap": self._given_params(),
            "defaultParamMap": defaults,
        }
        return stored.Stored(self._kind, type(self).__name__, self._state, header)

    @property
    def _state(self) -> Any:
        """What is saved beside the params."""
        return None

    @classmethod
    def _from_state(cls, state: Any, params: dict[str, Any]) -> Self:
        return cls(**params)

    @classmethod
    def _restore(cls, content: stored.Stored) -> Self:
        stage = cls._from_state(content.value, content.header["paramMap"])
        # The defaults of the release that saved it still apply, should a later one change them.
        defaults = content.header["defaultParamMap"].items()
        stage._setDefault(**{name: value for name, value in defaults if stage.hasParam(name)})
        return stage._resetUid(content.header["uid"])
