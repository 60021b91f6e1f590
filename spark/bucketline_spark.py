"""Runs bucketline on Spark. See docs/spark.md.

In a notebook:

    import bucketline_spark
    result = bucketline_spark.run(spark, "embed", "raw.docs", "final.docs", staging="/mnt/work", text=["body"])

As an application:

    spark-submit --archives job.tar.gz#bucketline bucketline_spark.py run embed s3://... -o s3://...

The work is bucketline's, in Node. This file only lends it a session, through DataFrame calls,
which Spark Connect has too.
"""

import atexit
import hashlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import tempfile
import threading
import uuid
from typing import Any, Callable, Dict, List, NamedTuple, Optional

__all__ = ["BucketlineError", "Result", "command", "run"]

_SUBMITTED = "bucketline"
_BUCKET = "bucketline_bucket"
# They say how a job is done, and never what its result is.
_MANNER = re.compile(
    r"(token_)?rate|concurrency|retries|timeout|max_(cost|requests|time|failed|age)|price|cache(_dir)?|refresh"
    r"|dry_run|quiet|verbose|spark_.*"
)


class BucketlineError(Exception):
    """The command did not exit 0. `summary` is what it had done, if it had begun."""

    def __init__(self, message: str, exit_code: int, summary: Optional[Dict[str, Any]] = None):
        super().__init__(message)
        self.exit_code = exit_code
        self.summary = summary


class Result(NamedTuple):
    #: The enriched DataFrame, or None after a dry run.
    table: Any
    #: What `--json` prints.
    summary: Dict[str, Any]


def _task(runtime: str, files: str, order: str) -> Callable[[int], Optional[str]]:
    """The function of each task. Executors do not have this module, so it may name nothing else of it."""

    def run_shard(shard: int) -> Optional[str]:
        import collections
        import json
        import os
        import socket
        import subprocess
        import sys
        from pyspark import SparkFiles, TaskContext

        def trouble(message: str, remedy: str) -> str:
            return json.dumps(
                {"code": "failed", "message": f"On the executor {socket.gethostname()}: {message}", "remedy": remedy}
            )

        def find(name: str) -> str:
            places = [os.path.join(folder, name) for folder in (SparkFiles.getRootDirectory(), os.getcwd())]
            for place in places:
                if os.path.isdir(place):
                    return os.path.abspath(place)
            raise RuntimeError(f"The archive {name} is in none of {places}.")

        root = find(runtime)
        cores = str(TaskContext.get().cpus())
        command = [
            os.path.join(root, "node"),
            os.path.join(root, "package/dist/command/task.js"),
            str(shard),
            find(files),
        ]
        unfit = "Make a bundle on a machine like it with `bucketline cluster bundle`, and give that as --spark-runtime."
        try:
            # In a session of its own, so that when the executor dies it sees stdin end and saves what it has paid for.
            child = subprocess.Popen(
                command,
                env={"OMP_NUM_THREADS": cores, **os.environ, "BUCKETLINE_CORES": cores},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                bufsize=0,
            )
        except OSError as error:
            return trouble(f"The bundle's Node does not start: {error.strerror}.", unfit)

        mark, told = "bucketline-task:", []
        tail: "collections.deque[str]" = collections.deque(maxlen=10)
        assert child.stdin and child.stdout
        with child:
            try:
                child.stdin.write(order.encode() + b"\n")
            except BrokenPipeError:
                pass
            for line in open(child.stdout.fileno(), errors="replace", closefd=False):
                if line.startswith(mark):
                    told.append(line[len(mark) :].strip())
                elif line.strip():
                    tail.append(line.strip())
                    sys.stderr.write(line)
        if child.returncode > 0 and not told:
            cause = next((line for line in tail if "rror" in line), tail[0] if tail else "no message")
            return trouble(f"The bundle's Node does not start: {cause}", unfit)
        if child.returncode != 0:
            raise RuntimeError(f"Shard {shard} ended with {child.returncode}. {' '.join(tail)}")
        return None if told[-1] == "null" else told[-1]

    return run_shard


def _context(spark: Any) -> Any:
    """The session's SparkContext. Spark Connect has none."""
    try:
        return spark.sparkContext
    except Exception:
        return None


def _ship(spark: Any, path: str) -> str:
    """Has Spark unpack an archive on every executor, once for the session. Returns the name of its folder there."""
    facts = os.stat(path)
    # An archive that bucketline keeps is named for its content, and touched on each use.
    state = facts.st_size if re.fullmatch(r"[0-9a-f]{32}\.tar\.gz", os.path.basename(path)) else facts.st_mtime_ns
    name = "bucketline-" + hashlib.sha256(f"{path} {state}".encode()).hexdigest()[:16]
    context = _context(spark)
    shipped = vars(context or spark).setdefault("_bucketline_archives", set())
    if name not in shipped:
        # Spark knows an archive by its file's name, and reads its path as a URL.
        link = os.path.join(_temporary_folder(), name + ".tar.gz")
        os.symlink(path, link)
        if context:
            context.addArchive(f"file://{link}#{name}")
        else:
            spark.addArtifacts(f"{link}#{name}", archive=True)
        shipped.add(name)
    return name


def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bucketline-spark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _cause(error: BaseException) -> str:
    """The line that matters, out of a page of Java's and Python's stacks."""
    text = str(error)
    found = re.findall(r"^\s*(?:: )?([\w.]*(?:Error|Exception): .+)$", text, re.M)
    own = [line for line in found if line.startswith("RuntimeError")]
    return (own or found or text.strip().splitlines() or [type(error).__name__])[0][:500]


class _Server:
    """Answers bucketline's requests, each on a thread so that it can be cancelled."""

    def __init__(self, spark: Any, channel: socket.socket, greeting: Any = None, runtime: Callable[[], str] = str):
        self.spark, self.channel, self.greeting, self.runtime = spark, channel, greeting, runtime
        self.tag = f"bucketline-{uuid.uuid4().hex}"
        self.sending = threading.Lock()

    def serve(self) -> None:
        try:
            for line in self.channel.makefile(encoding="utf-8"):
                threading.Thread(target=self.answer, args=(json.loads(line),), daemon=True).start()
        except ConnectionError:
            pass

    def answer(self, request: Dict[str, Any]) -> None:
        try:
            reply = {"result": getattr(self, request["op"])(request)}
        except Exception as error:
            reply = {"error": _cause(error)}
        with self.sending:
            try:
                self.channel.sendall(json.dumps({"id": request["id"], **reply}).encode() + b"\n")
            except OSError:
                pass

    def greet(self, _: Any) -> Any:
        return self.greeting

    def parallelism(self, _: Any) -> int:
        from pyspark.sql.functions import spark_partition_id

        def setting(key: str, default: int) -> int:
            try:
                return int(self.spark.conf.get(key))
            except Exception:
                return default

        def partitions() -> int:
            return self.spark.range(2**20).select(spark_partition_id()).tail(1)[0][0] + 1

        # The first job waits for an executor, and only then are there cores to count.
        partitions()
        executors = max(
            setting("spark.executor.instances", 0), setting("spark.dynamicAllocation.maxExecutors", 0) % (2**31 - 1)
        )
        cores = max(partitions(), executors * setting("spark.executor.cores", 1))
        return max(1, cores // setting("spark.task.cpus", 1))

    def run(self, request: Dict[str, Any]) -> List[Any]:
        from pyspark.sql.functions import udf

        spark, shards = self.spark, request["shards"]
        runtime = _ship(spark, request["runtime"]) if request.get("runtime") else self.runtime()
        run_shard = _task(runtime, _ship(spark, request["files"]), request["order"])
        tag, context = f"{self.tag}-{request['id']}", _context(spark)
        if context:
            context.setJobGroup(tag, f"bucketline: {len(shards)} shards")
        else:
            spark.addTag(tag)
        # Arrow would need pandas on the executors.
        plain = {"useArrow": False} if tuple(map(int, spark.version.split(".")[:2])) >= (3, 5) else {}
        task = udf(lambda place: run_shard(shards[place]), "string", **plain).asNondeterministic()
        rows = spark.range(0, len(shards), 1, len(shards)).select(task("id")).collect()
        return [json.loads(row[0]) for row in rows if row[0]]

    def cancel(self, request: Dict[str, Any]) -> None:
        tag, context = f"{self.tag}-{request['id']}", _context(self.spark)
        if context:
            context.cancelJobGroup(tag)
        else:
            self.spark.interruptTag(tag)


_unpacked: Dict[Any, str] = {}


def _unpack(bundle: str) -> str:
    if not os.path.isfile(bundle) or not tarfile.is_tarfile(bundle):
        cause = f"{bundle} is not a bundle" if os.path.exists(bundle) else f"There is no file {bundle}"
        raise BucketlineError(f"{cause}.\nMake one with `bucketline cluster bundle`.", 2)
    key = (bundle, os.stat(bundle).st_mtime_ns)
    if key not in _unpacked:
        folder = _temporary_folder()
        with tarfile.open(bundle) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
        _unpacked[key] = folder
    return _unpacked[key]


def _submitted_bundle(spark: Any) -> Optional[str]:
    """The folder of the bundle that spark-submit was given."""
    from pyspark import SparkFiles

    folders = [os.getcwd(), *([SparkFiles.getRootDirectory()] if _context(spark) else [])]
    places = [os.path.join(folder, _SUBMITTED) for folder in folders]
    return next((place for place in places if os.path.isfile(os.path.join(place, "bundle.json"))), None)


def _program(root: Optional[str]) -> List[str]:
    """The bundle's Node and bucketline, or else those that this file was installed with."""
    node = os.path.join(root, "node") if root else shutil.which("node")
    package = os.path.join(root, "package") if root else os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    script = os.path.join(package, "dist", "command", "attached.js")
    if not node or not os.path.isfile(script):
        remedy = (
            "Make one with `bucketline cluster bundle`, and give it as bundle= or by --archives job.tar.gz#bucketline."
        )
        raise BucketlineError(f"There is no bundle, and no Node and bucketline beside this file.\n{remedy}", 2)
    return [node, script]


def _start(spark: Any, greeting: Dict[str, Any], bundle: Optional[str], **options: Any) -> "subprocess.Popen[str]":
    bundle = bundle and os.path.abspath(bundle)
    root = _unpack(bundle) if bundle else _submitted_bundle(spark)
    ours, theirs = socket.socketpair()
    with theirs:
        child = subprocess.Popen(
            [*_program(root), str(theirs.fileno())], pass_fds=[theirs.fileno()], text=True, **options
        )
    greeting = {"jobFrom": None, "envFrom": None, "bundle": root, **greeting}
    server = _Server(spark, ours, greeting, lambda: _ship(spark, bundle) if bundle else _SUBMITTED)
    threading.Thread(target=server.serve, daemon=True).start()
    return child


def command(
    spark: Any, words: List[str], *, bundle: Optional[str] = None, env: Optional[Dict[str, str]] = None
) -> Dict[str, Any]:
    """Runs a bucketline command on the session, such as `["pipeline", "job.yaml"]`, and returns its summary."""
    with tempfile.TemporaryFile("w+") as stdout:
        options = dict(env={**os.environ, **(env or {})}, stdout=stdout, stderr=subprocess.PIPE, start_new_session=True)
        child = _start(spark, {"words": [*map(str, words), "--json"]}, bundle, stdin=subprocess.DEVNULL, **options)
        error: List[str] = []

        def relay() -> None:
            for line in child.stderr or []:
                if error or line.startswith("error: "):
                    error.append(line)
                else:
                    sys.stderr.write(line)

        try:
            relay()
        except KeyboardInterrupt:
            child.send_signal(signal.SIGINT)
            relay()
            raise
        finally:
            child.communicate()
        stdout.seek(0)
        printed = stdout.read().strip().splitlines()
    summary = json.loads(printed[-1]) if printed and printed[-1].startswith("{") else None
    if child.returncode != 0:
        message = "".join(error)[len("error: ") :].strip() or f"bucketline ended with {child.returncode}."
        raise BucketlineError(message, child.returncode, summary)
    return summary or {}


def _flags(options: Dict[str, Any]) -> List[str]:
    words = []
    for key, value in options.items():
        name = key.rstrip("_").replace("_", "-")
        if isinstance(value, bool) or value is None:
            words += (
                [f"--{name}"]
                if value and key != "cache"
                else ["--no-cache"]
                if value is False and key == "cache"
                else []
            )
            continue
        if isinstance(value, dict):
            joint = {"header": ": ", "field": ":", "type": ":"}.get(key, "=")
            value = [
                f"{each}{joint}{item if isinstance(item, str) else json.dumps(item)}" for each, item in value.items()
            ]
        words += [f"--{name}={item}" for item in (value if isinstance(value, (list, tuple)) else [value])]
    return words


def _for_spark(path: str) -> str:
    """Spark takes a bare path to be on its default file system, which is often HDFS."""
    if path.startswith("/dbfs/"):
        return "dbfs:" + path[len("/dbfs") :]
    return path if "://" in path or path.startswith("/Volumes/") else f"file:{path}"


def _read_record(spark: Any, path: str, schema: str) -> List[Any]:
    """The values of a table of one column, or none if it is not there. Only Spark can reach every kind of staging."""
    try:
        return [row[0] for row in spark.read.schema(schema).parquet(_for_spark(path)).collect()]
    except Exception as error:
        if not re.search("PATH_NOT_FOUND|does not exist", str(error)):
            raise
        return []


def _write_record(spark: Any, path: str, folder: str, mode: str) -> None:
    from pyspark.sql.functions import lit

    spark.range(0, 1, 1, 1).select(lit(folder).alias("folder")).write.mode(mode).parquet(_for_spark(path))


def _name(parts: List[Any], salt: str) -> str:
    """Slow, because an option may hold a key and the name of the folder shows."""
    return hashlib.pbkdf2_hmac("sha256", json.dumps(parts).encode(), salt.encode(), 100_000).hex()[:16]


def _for_bucketline(path: str) -> str:
    return re.sub(r"^s3[an]:", "s3:", path)


def _stage(spark: Any, table: Any, home: str, bucket_size: int) -> str:
    """Has Spark write the table as buckets, unless it has done so for the same rows. Returns their folder."""
    from pyspark.sql import functions as f

    row = f.xxhash64(
        f.to_json(
            f.struct("*"),
            {"timestampFormat": "yyyy-MM-dd HH:mm:ss.SSSSSS", "timestampNTZFormat": "yyyy-MM-dd HH:mm:ss.SSSSSS"},
        )
    )
    rows, digest = table.select(f.count("*"), f.sum(row.cast("decimal(38,0)"))).first()
    name = hashlib.sha256(f"{table.schema.json()} {rows} {digest} {bucket_size}".encode()).hexdigest()[:16]
    folder = f"{home}/{name}"
    # Written last, so that a staging that was cut short is done again.
    mark = f"{folder}/staged"
    if _read_record(spark, mark, "id long"):
        return folder
    buckets = max(1, -(-rows // bucket_size))
    dealt = table.withColumn(_BUCKET, f.pmod(row, f.lit(buckets)).cast("int")).repartition(_BUCKET)
    if rows:
        dealt.write.partitionBy(_BUCKET).mode("overwrite").parquet(_for_spark(f"{folder}/input"))
    else:
        # Spark would write no folder, and so no file to hold the schema.
        table.write.mode("overwrite").parquet(_for_spark(f"{folder}/input/{_BUCKET}=0"))
    spark.range(1).coalesce(1).write.mode("overwrite").parquet(_for_spark(mark))
    return folder


def run(
    spark: Any,
    plugin: str,
    input: Any,
    output: Optional[str] = None,
    *,
    staging: str,
    bundle: Optional[str] = None,
    env: Optional[Dict[str, str]] = None,
    bucket_size: int = 10_000,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Enriches a DataFrame or a catalog table, and saves the result as the table `output` if that is given.

    `staging` is a folder that Spark, the driver and the executors all see. `options` are the flags of
    `bucketline enrich <plugin>` with underscores, and `env` holds keys that are not in the environment.
    """
    if output and not overwrite and spark.catalog.tableExists(output):
        raise BucketlineError(f"The table {output} exists.\nChoose another, or give overwrite=True to replace it.", 2)
    table = spark.table(input) if isinstance(input, str) else input
    staging = re.sub(r"^dbfs:/*(Volumes/)?", lambda match: "/Volumes/" if match[1] else "/dbfs/", os.fspath(staging))
    staging = staging.rstrip("/") if "://" in staging else os.path.abspath(staging)
    folder = _stage(spark, table, staging, bucket_size)
    job = _flags({key: options[key] for key in sorted(options) if not _MANNER.fullmatch(key)})
    enriched = f"{folder}/enriched-{_name([plugin, job], folder)}"
    words = ["enrich", plugin, _for_bucketline(f"{folder}/input"), "--output", _for_bucketline(enriched)]
    words += _flags(options)

    # Other rows get another folder, since an earlier result may still be read from its own. This record lists the
    # job's last finished folder and those that it has begun since, whose answers are used again.
    record = f"{staging}/outputs/{_name([plugin, job, output or (input if isinstance(input, str) else '')], staging)}"
    own = enriched[len(staging) + 1 :]
    if not options.get("dry_run"):
        _write_record(spark, record, own, "append")
    begun = _read_record(spark, record, "folder string")
    if not options.get("every_row"):
        words += [f"--previous-output={_for_bucketline(staging)}/{each}" for each in sorted(set(begun) - {own})]
    failed_rows = None
    try:
        summary = command(spark, words, bundle=bundle, env=env)
    except BucketlineError as error:
        # With exit 3 the result is complete, so it is saved as a file would be.
        if error.exit_code != 3:
            raise
        failed_rows, summary = error, error.summary or {}
    if summary.get("dryRun"):
        return Result(None, summary)
    if len(begun) > 1:
        _write_record(spark, record, own, "overwrite")
    result = spark.read.parquet(_for_spark(enriched)).drop(_BUCKET)
    if output:
        result.write.mode("overwrite").option("overwriteSchema", "true").saveAsTable(output)
        result = spark.table(output)
    if failed_rows:
        raise failed_rows
    return Result(result, summary)


def _lend_session(path: str) -> int:
    """For `--spark`: bucketline has started this program, and waits at a socket."""
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    if os.environ.get("BUCKETLINE_SPARK_REMOTE"):
        remote = json.loads(os.environ["BUCKETLINE_SPARK_REMOTE"])
        builder = builder.remote(remote["url"])
        for setting in remote["conf"]:
            builder = builder.config(*setting.split("=", 1))
    spark = builder.getOrCreate()
    with socket.socket(socket.AF_UNIX) as channel:
        channel.connect(path)
        _Server(spark, channel).serve()
    spark.stop()
    return 0


def _main(words: List[str]) -> int:
    if not words and "BUCKETLINE_SPARK_SOCKET" in os.environ:
        return _lend_session(os.environ["BUCKETLINE_SPARK_SOCKET"])
    from pyspark.sql import SparkSession

    greeting: Dict[str, Any] = {}
    while len(words) > 1 and words[0] in ("--env-from", "--job-from"):
        greeting["envFrom" if words[0] == "--env-from" else "jobFrom"], words = words[1], words[2:]
    spark = SparkSession.builder.getOrCreate()
    try:
        child = _start(spark, {**greeting, "words": words}, None)
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda number, _: child.send_signal(number))
        code = child.wait()
        return code if code >= 0 else 128 - code
    except BucketlineError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    finally:
        spark.stop()


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1:]))
