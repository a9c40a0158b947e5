//! Writes NumPy's `.npy` format, version 1.0.

use std::io::{self, Write};

use bytemuck::Pod;
use ndarray::ArrayViewD;

/// A type that is written, with NumPy's name for it.
pub trait Stored: Pod {
    const NAME: &str;
}

impl Stored for f32 {
    const NAME: &str = "<f4";
}

impl Stored for f64 {
    const NAME: &str = "<f8";
}

/// Writes an array in the order that it has in memory, or else row by row.
pub(crate) fn write<T: Stored>(to: &mut dyn Write, array: ArrayViewD<T>) -> io::Result<()> {
    /// The values start at a multiple of this many bytes, and the header after this many.
    const ALIGNMENT: usize = 64;
    const PREAMBLE: usize = 10;
    let by_columns = !array.is_standard_layout() && array.t().is_standard_layout();
    let sides = Vec::from_iter(array.shape().iter().map(usize::to_string)).join(", ");
    let (order, comma) =
        (if by_columns { "True" } else { "False" }, if array.ndim() == 1 { "," } else { "" });
    let header =
        format!("{{'descr': '{}', 'fortran_order': {order}, 'shape': ({sides}{comma})}}", T::NAME);
    let length = (PREAMBLE + header.len() + 1) / ALIGNMENT * ALIGNMENT + ALIGNMENT - PREAMBLE;
    to.write_all(b"\x93NUMPY\x01\x00")?;
    to.write_all(&u16::try_from(length).map_err(io::Error::other)?.to_le_bytes())?;
    writeln!(to, "{header:0$}", length - 1)?;
    match if by_columns { array.t().to_slice() } else { array.as_slice() } {
        Some(values) => to.write_all(bytemuck::cast_slice(values)),
        None => array.iter().try_for_each(|value| to.write_all(bytemuck::bytes_of(value))),
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{ArrayD, Axis, Slice};
    use ndarray_npy::WriteNpyExt;

    #[test]
    fn every_shape_and_layout_has_the_bytes_that_another_writer_gives() {
        let long = (0..24).map(|axes| [vec![10, 2], vec![1; axes]].concat());
        let longer =
            (0..24).flat_map(|axes| [1, 10, 100].map(|side| [vec![side], vec![1; axes]].concat()));
        for shape in
            [vec![0], vec![5], vec![4, 0], vec![3, 4, 5]].into_iter().chain(long).chain(longer)
        {
            let mut next = 0.0;
            let array = ArrayD::from_shape_simple_fn(shape, || {
                next += 0.5;
                next
            });
            for view in [array.view(), array.t(), array.slice_axis(Axis(0), Slice::new(0, None, 2))]
            {
                let (mut ours, mut theirs) = (Vec::new(), Vec::new());
                super::write::<f64>(&mut ours, view.view()).unwrap();
                view.write_npy(&mut theirs).unwrap();
                assert_eq!(ours, theirs, "{:?}", view.shape());
            }
        }
    }
}
