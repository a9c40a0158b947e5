//! A Parquet file as CSV text with a header.

use std::{
    fs::File,
    io::{self, Write},
    ops::Range,
};

use parquet::{
    basic::{Compression, LogicalType, TimeUnit},
    data_type::Decimal,
    file::{
        metadata::FileMetaData,
        reader::{FileReader, SerializedFileReader},
    },
    record::Field,
    schema::types::Type,
};
use serde_json::Value;

use super::{
    Typed,
    pages::Checked,
    streams::{contained, piped},
};
use crate::{
    columns::Declared,
    text::{dates::iso, quoted},
};

/// How pandas's name for a level of its index begins, where that has none.
const UNNAMED_INDEX: &str = "__index_level_";

/// The most digits of a decimal, which are those of Arrow's widest.
const DECIMAL_DIGITS: usize = 76;

/// Where a column of the text comes from.
enum Source {
    Stored(usize),
    /// An index that pandas keeps only in its metadata: its first value, and its step.
    Range(i64, i64),
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "is a Parquet file that is cut off, damaged or not supported: {cause}"
    ))
}

/// The columns of the text, each with its name. The levels of pandas's index go first, as in the
/// CSV files that it writes.
fn columns(file: &FileMetaData) -> io::Result<Vec<(String, Declared, Source)>> {
    let notes = file.key_value_metadata().into_iter().flatten();
    let pandas = notes.filter(|note| note.key == "pandas").find_map(|note| note.value.as_deref());
    let pandas: Value = pandas.map_or(Ok(Value::Null), serde_json::from_str).map_err(damaged)?;
    let listed = |key: &str| pandas[key].as_array().map_or(&[][..], Vec::as_slice);
    let stored = file.schema().get_fields();
    let level = |name: &str| listed("index_columns").iter().position(|level| level == name);
    let is_category = |own: &&Value| own["pandas_type"] == "categorical";
    let categories = Vec::from_iter(listed("columns").iter().filter(is_category));
    let column = |(at, name): (usize, &str)| match name {
        _ if name.starts_with(UNNAMED_INDEX) => ("".into(), Declared::Index, Source::Stored(at)),
        _ if level(name).is_some() => (name.into(), Declared::Index, Source::Stored(at)),
        _ if categories.iter().any(|own| own["field_name"] == name) => {
            (name.into(), Declared::Category, Source::Stored(at))
        }
        _ => (name.into(), Declared::Nothing, Source::Stored(at)),
    };
    let mut names = Vec::from_iter(stored.iter().map(|field| field.name()).enumerate());
    names.sort_by_key(|&(_, name)| {
        (!name.starts_with(UNNAMED_INDEX) && level(name).is_none(), level(name))
    });
    let mut columns = Vec::from_iter(names.into_iter().map(column));

    let [range] = listed("index_columns") else { return Ok(columns) };
    let [Some(start), Some(stop), Some(step)] =
        ["start", "stop", "step"].map(|key| range[key].as_i64())
    else {
        return Ok(columns);
    };
    let name = range["name"].as_str().unwrap_or_default();
    let counts_rows = name.is_empty() && (start, step) == (0, 1);
    if counts_rows || stored.iter().any(|field| field.name() == name) {
        return Ok(columns);
    }
    let length = ((stop as f64 - start as f64) / step as f64).ceil().max(0.0);
    if length == file.num_rows() as f64 {
        columns.insert(0, (name.into(), Declared::Index, Source::Range(start, step)));
    } else if !name.is_empty() {
        return Err(io::Error::other(format!(
            "has lost pandas's index {name:?}, which its metadata gives for {length} rows where it \
             has {}: save it with index=True",
            file.num_rows()
        )));
    }
    Ok(columns)
}

/// The row groups that begin in `span`, as if they lay end to end, and the header if that begins at 0.
pub(crate) fn as_text(file: File, span: Range<u64>) -> io::Result<Typed> {
    let reader = contained(|| SerializedFileReader::new(Checked(file)).map_err(damaged))?;
    let columns = contained(|| columns(reader.metadata().file_metadata()))?;
    let mut chunks = reader.metadata().row_groups().iter().flat_map(|group| group.columns());
    if chunks.any(|chunk| chunk.compression() == Compression::LZO) {
        return Err(io::Error::other("is a Parquet file packed with LZO: save it with Snappy"));
    }
    let declared = columns.iter().map(|column| column.1).collect();
    let text = piped(move |output| {
        let types = reader.metadata().file_metadata().schema().get_fields();
        if span.start == 0 {
            let names = Vec::from_iter(columns.iter().map(|column| quoted(&column.0)));
            writeln!(output, "{}", names.join(","))?;
        }
        let (mut end, mut rows) = (0_u64, 0);
        for (number, group) in reader.metadata().row_groups().iter().enumerate() {
            let (start, first) = (end.min(u64::MAX - 1), rows);
            end = end.saturating_add(group.compressed_size().unsigned_abs());
            rows += i128::from(group.num_rows());
            if !span.contains(&start) {
                continue;
            }
            let group = reader.get_row_group(number).map_err(damaged)?;
            for (row, at) in group.get_row_iter(None).map_err(damaged)?.zip(first..) {
                let fields = row.map_err(damaged)?.into_columns();
                for (position, (.., source)) in columns.iter().enumerate() {
                    output.write_all(if position > 0 { b"," } else { b"" })?;
                    match *source {
                        Source::Stored(at) => write_field(output, &fields[at].1, &types[at]),
                        Source::Range(start, step) => {
                            write!(output, "{}", i128::from(start) + at * i128::from(step))
                        }
                    }?;
                }
                output.write_all(b"\n")?;
            }
        }
        Ok(())
    });
    Ok((text, declared))
}

/// A decimal's digits, with a point only if its scale has any after one.
fn decimal(number: &Decimal) -> io::Result<String> {
    let (bytes, scale) = (number.data(), number.scale() as usize);
    if bytes.len() > DECIMAL_DIGITS / 2 || scale > DECIMAL_DIGITS {
        return Err(damaged(format!("a decimal has more than {DECIMAL_DIGITS} digits")));
    }
    // It is big-endian, in two's complement. These digits begin with the least.
    let (is_negative, mut digits) = (bytes.first() >= Some(&0x80), vec![0; scale + 1]);
    for (at, &byte) in (1..).zip(bytes) {
        let mut carry = u32::from(if is_negative { !byte } else { byte });
        carry += u32::from(is_negative && at == bytes.len());
        for digit in &mut digits {
            carry += *digit * 256;
            (*digit, carry) = (carry % 10, carry / 10);
        }
        while carry > 0 {
            digits.push(carry % 10);
            carry /= 10;
        }
    }
    let text = |digits: &[u32]| String::from_iter(digits.iter().rev().map(u32::to_string));
    let (sign, point) = (if is_negative { "-" } else { "" }, if scale > 0 { "." } else { "" });
    Ok([sign, &text(&digits[scale..]), point, &text(&digits[..scale])].concat())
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
        Field::Bytes(bytes) => {
            let is_uuid = column.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid);
            let hex = |(at, byte)| {
                let dash = if is_uuid && [4, 6, 8, 10].contains(&at) { "-" } else { "" };
                format!("{dash}{byte:02x}")
            };
            match bytes.as_utf8() {
                Ok(text) if !is_uuid => quoted(text).into_owned(),
                _ => bytes.data().iter().enumerate().map(hex).collect(),
            }
        }
        Field::Decimal(number) => decimal(number)?,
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_keep_every_digit() {
        let large = 10_i128.pow(37) + 1;
        for (unscaled, scale, text) in [
            (1, 0, "1".into()),
            (0, 0, "0".into()),
            (-256, 0, "-256".into()),
            (-5, 2, "-0.05".into()),
            (12_345, 3, "12.345".into()),
            (-large, 0, format!("-{large}")),
        ] {
            let number = Decimal::from_bytes(unscaled.to_be_bytes().to_vec().into(), 38, scale);
            assert_eq!(decimal(&number).unwrap(), text);
        }
    }
}
