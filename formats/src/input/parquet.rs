//! A Parquet file as CSV text with a header.

use std::{
    fs::File,
    io::{self, Write},
    ops::Range,
};

use parquet::{
    basic::{LogicalType, TimeUnit},
    file::reader::{FileReader, SerializedFileReader},
    record::Field,
    schema::types::Type,
};

use super::{Stream, streams::piped};
use crate::text::{dates::iso, quoted};

/// What pandas calls an index that has no name.
const UNNAMED_INDEX: &str = "__index_level_0__";

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "is a Parquet file that is cut off, damaged or not supported: {cause}"
    ))
}

/// The row groups that begin in `span`, as if they lay end to end, and the header if that begins at 0.
pub(crate) fn as_text(file: File, span: Range<u64>) -> Stream {
    piped(move |output| {
        let reader = SerializedFileReader::new(file).map_err(damaged)?;
        let columns = reader.metadata().file_metadata().schema().get_fields().to_vec();
        // An index goes first and has no name, as in the CSV files that pandas writes.
        let mut order: Vec<usize> = (0..columns.len()).collect();
        order.sort_by_key(|&at| columns[at].name() != UNNAMED_INDEX);
        let name = |&at: &usize| match columns[at].name() {
            UNNAMED_INDEX => "".into(),
            name => quoted(name),
        };
        if span.start == 0 {
            writeln!(output, "{}", order.iter().map(name).collect::<Vec<_>>().join(","))?;
        }
        let mut end = 0_u64;
        for (number, group) in reader.metadata().row_groups().iter().enumerate() {
            let start = end.min(u64::MAX - 1);
            end = end.saturating_add(group.compressed_size().unsigned_abs());
            if !span.contains(&start) {
                continue;
            }
            let group = reader.get_row_group(number).map_err(damaged)?;
            for row in group.get_row_iter(None).map_err(damaged)? {
                let fields = row.map_err(damaged)?.into_columns();
                for (position, &at) in order.iter().enumerate() {
                    output.write_all(if position > 0 { b"," } else { b"" })?;
                    write_field(output, &fields[at].1, &columns[at])?;
                }
                output.write_all(b"\n")?;
            }
        }
        Ok(())
    })
}

fn counts_nanoseconds(column: &Type) -> bool {
    matches!(
        column.get_basic_info().logical_type_ref(),
        Some(LogicalType::Timestamp(stamp)) if stamp.unit == TimeUnit::NANOS
    )
}

fn write_field(output: &mut dyn Write, field: &Field, column: &Type) -> io::Result<()> {
    let text = match field {
        Field::Null => "\"\"".into(),
        Field::Str(text) => return output.write_all(quoted(text).as_bytes()),
        Field::Bytes(bytes) => match bytes.as_utf8() {
            Ok(text) => quoted(text).into_owned(),
            Err(_) => bytes.data().iter().map(|byte| format!("{byte:02x}")).collect(),
        },
        Field::Float(value) => return write!(output, "{}", f64::from(*value)),
        Field::Double(value) => return write!(output, "{value}"),
        Field::Date(days) => iso(i64::from(*days).saturating_mul(86_400_000_000)),
        Field::TimestampMillis(millis) => iso(millis.saturating_mul(1000)),
        Field::TimestampMicros(micros) => iso(*micros),
        Field::Long(nanos) if counts_nanoseconds(column) => iso(nanos.div_euclid(1000)),
        Field::Long(value) => return write!(output, "{value}"),
        Field::Int(value) => return write!(output, "{value}"),
        other => quoted(&other.to_string()).into_owned(),
    };
    output.write_all(text.as_bytes())
}
