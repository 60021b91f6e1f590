"""LangChain's splitter that counts tokens, from one Parquet file to another."""
import sys

import pyarrow as pa
import pyarrow.parquet as pq
from langchain_text_splitters import RecursiveCharacterTextSplitter

source, size, target = sys.argv[1:]
splitter = RecursiveCharacterTextSplitter.from_tiktoken_encoder("cl100k_base", chunk_size=int(size), chunk_overlap=0)
schema = pa.schema({"id": pa.int64(), "text": pa.string(), "text_chunk": pa.int32()})
with pq.ParquetWriter(target, schema) as writer:
    for batch in pq.ParquetFile(source).iter_batches(256):
        rows = [
            {"id": row["id"], "text": piece, "text_chunk": number}
            for row in batch.to_pylist()
            for number, piece in enumerate(splitter.split_text(row["text"]))
        ]
        writer.write_table(pa.Table.from_pylist(rows, schema))
