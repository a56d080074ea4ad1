"""Parquet files on S3. The listing says which have changed, and a footer which are needed."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import date
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_instant
from ssd_dagster._errors import SsdError
from ssd_dagster._source.copy.files import File, Files, Moved, Unavailable, Wanted
from ssd_dagster._source.copy.spool import drafted
from ssd_dagster._source.drafts import Drafts, plain_start
from ssd_dagster._source.parquet import TABLE_FORMATS, is_ducklake, one_file, refusal, with_folders

_FOOTER = 2**16
"""So much of a large file's end is read first, to see whether it has times that are needed."""
_WILDCARDS = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
_DAY = re.compile(r"(?<![^\W_])(\d{4})(?:-|/(?:\w+=)?)(\d\d?)(?:-|/(?:\w+=)?)(\d\d?)(?![\da-f])")


def endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def region() -> str | None:
    """A server of one's own needs none, but its clients would go and ask AWS."""
    named = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    return named or (endpoint() and "us-east-1")


def request_wait(config: Config) -> float:
    """Seconds of silence that end a request. All its attempts fit in ``limits.source_wait``."""
    return max(config.limits.source_wait.total_seconds() / 4, 1)


class S3(Files):
    extra, module = "s3", "boto3"
    at_once = 8

    @property
    def label(self) -> str:
        return ", ".join(map(str, self.config.source.parquet or ()))

    def advice(self, problem: str) -> str:
        if re.search("credentials|AccessKey|Signature|Token|Denied|Forbidden", problem):
            return "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and what they may read."
        return "Check the address, the network and, for a server of your own, AWS_ENDPOINT_URL."

    def files(self, wanted: Wanted, beat: Callable[[], None]) -> list[File]:
        files = []
        for url in map(str, self.config.source.parquet or ()):
            bucket, pattern = _split(url)
            found = self._at(bucket, pattern, beat)
            chosen = _matching(found, pattern)
            if table := self._table_among(bucket, pattern, found, chosen):
                raise refusal(*table)
            if not chosen:
                raise SsdError(
                    f"There are no Parquet files at {url}. Check the address; for files whose "
                    "names do not end in .parquet, end it with /**. Stored results are unchanged."
                )
            for own in chosen:
                fetch = partial(self._fetch, bucket, own, wanted, beat)
                files.append(File(f"{bucket}/{own['Key']}", own["ETag"], own["Size"], fetch))
        return files

    def table_format(self, url: str) -> str | None:
        """The name of the format, if the folder is that of a table with a log."""
        bucket, folder = _split(url.rstrip("/") + "/")
        for mark, kind in TABLE_FORMATS.items():
            start = folder + re.split(r"[*\[]", mark)[0]
            page = self._client.list_objects_v2(Bucket=bucket, Prefix=start, MaxKeys=100)
            if any(_marked(own["Key"], mark) for own in page.get("Contents", ())):
                return kind
        return None

    @cached_property
    def _client(self) -> Any:
        import boto3
        from botocore.config import Config as Options

        wait = request_wait(self.config)
        options = Options(
            connect_timeout=min(wait, 10),
            read_timeout=wait,
            retries={"mode": "standard", "total_max_attempts": 3},
        )
        return boto3.Session().client("s3", region_name=region(), config=options)

    def _at(self, bucket: str, pattern: str, beat: Callable[[], None]) -> list[Any]:
        """The object of that name, or all that a folder or glob may hold.

        A folder is listed with its slash. Without it, the listing would take in its neighbours,
        and a policy that grants just the folder would refuse it.
        """
        if plain_start(pattern) != pattern or pattern[-1:] in ("", "/"):
            return list(self._objects(bucket, plain_start(pattern), beat))
        with suppress(self._client.exceptions.ClientError):  # The listing says what is amiss.
            head = self._client.head_object(Bucket=bucket, Key=pattern)
            if head["ContentLength"]:
                return [head | {"Key": pattern, "Size": head["ContentLength"]}]
        return list(self._objects(bucket, f"{pattern}/", beat))

    def _objects(self, bucket: str, prefix: str, beat: Callable[[], None]) -> Iterator[Any]:
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        for page in pages:
            beat()
            yield from (own for own in page.get("Contents", ()) if own["Size"])

    def _table_among(
        self, bucket: str, pattern: str, found: list[Any], chosen: list[Any]
    ) -> tuple[str, str] | None:
        """The folder and format of a table with a log that some of the chosen files belong to."""
        keys = [own["Key"] for own in chosen]
        for key in filter(is_ducklake, keys):
            return f"s3://{bucket}/{PurePosixPath(key).parent}", "DuckLake"
        for mark, kind in TABLE_FORMATS.items():
            first = mark.partition("/")[0]
            marks = (_marked(own["Key"], mark) for own in found if first in own["Key"])
            for folder in {each[1] for each in marks if each}:
                if any(key.startswith(folder) for key in keys):
                    return f"s3://{bucket}/{folder}", kind
        # Only the folders above the listing remain, and the keys need not reach those.
        with suppress(self._client.exceptions.ClientError):
            for above in PurePosixPath("/", plain_start(pattern).rstrip("/")).parents:
                if table := self.table_format(f"s3://{bucket}{above}"):
                    return f"s3://{bucket}{above}", table
        return None

    def _fetch(
        self, bucket: str, own: Any, wanted: Wanted, beat: Callable[[], None], file: Path
    ) -> str | None:
        import pyarrow.parquet as pq

        def body(**options: str) -> Any:
            try:
                return self._client.get_object(
                    Bucket=bucket, Key=own["Key"], IfMatch=own["ETag"], **options
                )["Body"]
            except self._client.exceptions.ClientError as error:
                if error.response["Error"]["Code"] in ("NoSuchKey", "PreconditionFailed"):
                    raise Moved(f"{own['Key']} keeps changing while it is read") from None
                if error.response["Error"]["Code"] == "InvalidObjectState":
                    raise _archived(bucket, own, wanted) from None
                raise

        source = self.config.source
        if not file.exists():
            large = wanted.columns and own["Size"] > 4 * _FOOTER
            if large and _is_outside(body(Range=f"bytes=-{_FOOTER}").read(), source.time, wanted):
                return None
            with drafted(file) as draft, draft.open("wb") as out, closing(body()) as stream:
                for chunk in stream.iter_chunks(2**18):
                    beat()
                    out.write(chunk)
        try:
            names = pq.read_schema(file).names
        except (ValueError, OSError):
            file.unlink()
            raise SsdError(
                f"s3://{bucket}/{own['Key']} is not a whole Parquet file. Remove it, or leave it "
                "out with a glob in source.parquet. Stored results are unchanged."
            ) from None
        return with_folders(one_file(file), own["Key"], names, wanted.columns)


def _split(url: str) -> tuple[str, str]:
    bucket, _, path = url.removeprefix("s3://").partition("/")
    return bucket, path


def _regex(glob: str) -> str:
    def translated(token: re.Match[str]) -> str:
        if len(token[0]) > 2 and token[0].startswith("["):
            return token[0].replace("[!", "[^", 1)
        return _WILDCARDS.get(token[0]) or re.escape(token[0])

    return re.sub(r"\*\*/?|\[[^]]+]|.", translated, glob)


def _marked(key: str, mark: str) -> re.Match[str] | None:
    """Its first group is the table's folder."""
    return re.fullmatch(f"((?:.*/)?){_regex(mark)}(/.*)?", key)


def _matching(found: list[Any], pattern: str) -> list[Any]:
    """The file, the folder's files or the glob's."""
    folder = f"{pattern.rstrip('/')}/".lstrip("/")
    if exact := [own for own in found if own["Key"] == pattern]:
        return exact
    inside = rf"{re.escape(folder)}.*\.parquet|{_regex(folder)}.*\.parquet"
    matches = re.compile(f"{inside}|{_regex(pattern)}")
    drafts = Drafts.of_glob(folder)
    return [
        own for own in found if matches.fullmatch(own["Key"]) and not drafts.include(own["Key"])
    ]


def _archived(bucket: str, own: Any, wanted: Wanted) -> Exception:
    """Not even the footer of an object in Glacier can be read, so its times are a guess."""
    problem = f"s3://{bucket}/{own['Key']} is archived"
    advice = "Restore it, or leave it out with a glob in source.parquet."
    # `ssd init` wants all times, since it has yet to choose the partitions.
    if wanted.start > 0 and (day := _day_in(own["Key"])) and not wanted.excludes(day, day):
        return SsdError(
            f"{problem}, and its name puts it in the partitions. {advice} "
            "Stored results are unchanged."
        )
    return Unavailable(problem, advice, needed=to_instant(own["LastModified"]) >= wanted.start)


def _day_in(key: str) -> date | None:
    """The day that a key such as ``year=2024/month=3/day=1/a.parquet`` or ``2024-03-01/`` names."""
    for parts in _DAY.findall(key):
        with suppress(ValueError):
            return date(*map(int, parts))
    return None


def _is_outside(tail: bytes, time: str, wanted: Wanted) -> bool:
    """Whether the statistics in a file's footer show that none of its rows is needed."""
    import pyarrow.parquet as pq

    try:
        footer = pq.read_metadata(io.BytesIO(tail))
        column = [footer.schema.column(n).path.lower() for n in range(footer.num_columns)]
        place = column.index(time.lower())
        groups = [
            footer.row_group(n).column(place).statistics for n in range(footer.num_row_groups)
        ]
        return all(own and own.has_min_max and wanted.excludes(own.min, own.max) for own in groups)
    except (ValueError, OSError, OverflowError):  # The footer is longer, or has no such times.
        return False
