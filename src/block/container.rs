//! Written columns, put together as a Parquet file.

use std::collections::HashSet;
use std::sync::Arc;

use parquet::basic::{Compression, Encoding, LogicalType, Repetition, Type as Physical};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnDescPtr, Type};

use super::chunk::Written;
use super::directory::{Codec, Directory, Slot, Values};
use crate::blobs::Body;
use crate::{Error, codec};

const MAGIC_BYTES: u32 = 4;

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        Error::io(format!("cannot write a block: {error}"))
    }
}

/// Joins `columns`, which are in the order of their slots, and adds them to `directory`.
/// `names` are those of the table's columns, as far as they are known.
pub(super) fn assemble(
    columns: Vec<Written>,
    mut directory: Directory,
    names: &[String],
) -> Result<Body> {
    let mut taken = HashSet::new();
    let fields =
        columns.iter().map(|column| field(column, names, &mut taken)).collect::<Result<_>>()?;
    let schema = Type::group_type_builder("liahfs").with_fields(fields).build()?;
    let properties = WriterProperties::builder()
        .set_created_by("liahfs".to_owned())
        .set_offset_index_disabled(true);
    let size: usize =
        columns.iter().map(|column| column.bytes.len() + 16 * column.chunk.pages.len() + 200).sum();
    let buffer = Vec::with_capacity(size + 200 * directory.index.len() + 200);
    let mut file =
        SerializedFileWriter::new(buffer, Arc::new(schema), Arc::new(properties.build()))?;
    let descriptors = file.schema_descr().columns().to_vec();
    let mut group = file.next_row_group()?;
    let mut offset = MAGIC_BYTES;
    for (mut column, descriptor) in columns.into_iter().zip(descriptors) {
        group.append_column(&column.bytes, close(&column, descriptor, directory.rows)?)?;
        column
            .chunk
            .dictionary
            .iter_mut()
            .chain(&mut column.chunk.pages)
            .for_each(|page| page.start += offset);
        offset += column.bytes.len() as u32;
        directory.chunks.push(column.chunk);
    }
    group.close()?;
    assert_eq!(file.bytes_written(), offset as usize, "the columns follow one another");
    let directory = codec::encode(&directory);
    file.write_all(&directory)?;
    file.write_all(&(directory.len() as u32).to_le_bytes())?;
    let cut = file.bytes_written();
    Ok(Body { data: file.into_inner()?.into(), cut })
}

fn field(column: &Written, names: &[String], taken: &mut HashSet<String>) -> Result<Arc<Type>> {
    let mut name = match column.chunk.slot {
        Slot::Data(index) => match names.get(index as usize) {
            Some(name) if !name.is_empty() => name.clone(),
            _ => format!("column_{}", index + 1),
        },
        Slot::Form => "_liah_form".to_owned(),
        Slot::Length => "_liah_length".to_owned(),
        Slot::Row => "_liah_row".to_owned(),
    };
    if taken.contains(&name.to_lowercase()) {
        name = format!("{name}_{}", taken.len() + 1);
    }
    taken.insert(name.to_lowercase());
    let field = match column.chunk.values {
        Values::Numbers(notation) if notation.scale == 0 => {
            Type::primitive_type_builder(&name, Physical::INT64)
        }
        Values::Numbers(notation) => Type::primitive_type_builder(&name, Physical::INT64)
            .with_logical_type(Some(LogicalType::decimal(notation.scale.into(), 18)))
            .with_scale(notation.scale.into())
            .with_precision(18),
        Values::Texts(_) => Type::primitive_type_builder(&name, Physical::BYTE_ARRAY)
            .with_logical_type(column.is_utf8.then_some(LogicalType::String)),
    };
    field.with_repetition(Repetition::REQUIRED).build().map(Arc::new)
}

fn close(column: &Written, descriptor: ColumnDescPtr, rows: u32) -> Result<ColumnCloseResult> {
    let dictionary = column.chunk.dictionary;
    let metadata = ColumnChunkMetaData::builder(descriptor)
        .set_encodings(
            dictionary
                .map(|_| Encoding::PLAIN)
                .into_iter()
                .chain([Encoding::RLE, column.encoding])
                .collect(),
        )
        .set_compression(match column.chunk.codec {
            Codec::None => Compression::UNCOMPRESSED,
            Codec::Lz4 => Compression::LZ4_RAW,
            Codec::Zstd => Compression::ZSTD(Default::default()),
        })
        .set_num_values(rows.into())
        .set_total_compressed_size(column.bytes.len() as i64)
        .set_total_uncompressed_size(column.raw_bytes as i64)
        .set_dictionary_page_offset(dictionary.map(|_| 0))
        .set_data_page_offset(dictionary.map_or(0, |page| page.range().end as i64))
        .build()?;
    Ok(ColumnCloseResult {
        bytes_written: column.bytes.len() as u64,
        rows_written: rows.into(),
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    })
}
