//! Simulated linear problems, mixtures and tensors, written with their truth.

mod demix;
mod regression;
mod tensor;

use std::io::Write;

use cogent_common::{Result, require};
use cogent_formats::{groups::Group, model::FIRST_VERSION, output::Staging};
use cogent_kernels::{
    dense::{Svd, product, svd},
    random::{Generator, mix, normal, normal_matrix, stream},
};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rand::Rng;
use rayon::prelude::*;
use serde_json::Value;

pub use self::{
    demix::{DemixSimulation, Mixture, generate_demix},
    regression::{LinearSimulation, generate_linear},
    tensor::{TensorSimulation, generate_tensor},
};

/// The most values of an operator, which goes to disk as it is drawn, and of anything else.
const MOST_OPERATOR_VALUES: usize = 1 << 36;
const MOST_VALUES: usize = 1 << 27;
/// The operator is drawn about this many values at a time.
const BATCH_VALUES: usize = 1 << 22;

/// Checks the sides of an array that is held whole.
fn check_size(flags: &str, sides: &[usize]) -> Result<()> {
    let values = sides.iter().fold(1_usize, |product, &side| product.saturating_mul(side));
    require!(
        (1..=MOST_VALUES).contains(&values),
        "{flags} must give from 1 to {MOST_VALUES} values"
    );
    Ok(())
}

fn check_noise(noise: f64) -> Result<f64> {
    require!((0.0..=1e100).contains(&noise), "--noise must be from 0 to 1e100");
    Ok(noise)
}

/// `count` of the numbers below `of`, in order.
fn choose(generator: &mut Generator, of: usize, count: usize) -> Result<Vec<usize>> {
    require!(count <= of, "--active must be at most {of}");
    let mut all = Vec::from_iter(0..of);
    (0..count).for_each(|at| all.swap(at, generator.random_range(at..of)));
    all.truncate(count);
    all.sort_unstable();
    Ok(all)
}

/// A vector with `count` normal values at random places.
fn sparse(generator: &mut Generator, size: usize, count: usize) -> Result<Array1<f64>> {
    let mut values = Array1::zeros(size);
    choose(generator, size, count)?.into_iter().for_each(|at| values[at] = normal(generator));
    Ok(values)
}

/// The leading part of a normal matrix, and its nuclear norm.
fn low_rank(
    generator: &mut Generator,
    rows: usize,
    cols: usize,
    rank: usize,
) -> Result<(Array2<f64>, f64)> {
    require!(rank <= rows.min(cols), "the rank must be at most {}", rows.min(cols));
    let Svd { left, values, right } = svd(normal_matrix(generator, rows, cols).view())?;
    let scaled = &left.slice(s![.., ..rank]) * &values.slice(s![..rank]);
    Ok((product(scaled.view(), right.slice(s![.., ..rank]).t()), values.slice(s![..rank]).sum()))
}

/// Consecutive groups of `size`, each starting `step` after the last, that cover `count` features.
fn windows(count: usize, size: usize, step: usize) -> Vec<Group> {
    let starts = (0..count.saturating_sub(size) + step).step_by(step);
    starts.map(|start| Group::new("", start..count.min(start + size))).collect()
}

fn write_groups(staging: &Staging, name: &str, groups: &[Group]) -> Result<()> {
    staging.write(name, |file| {
        let line =
            |group: &Group| Vec::from_iter(group.members.iter().map(usize::to_string)).join(" ");
        groups.iter().try_for_each(|group| writeln!(file, "{}", line(group)))
    })
}

/// Writes `operator.npy`, with independent entries of variance `1 / rows`, a few columns at a time,
/// and returns its product with x.
fn write_operator(
    staging: &Staging,
    seed: u64,
    rows: usize,
    x: ArrayView2<f64>,
) -> Result<Array2<f64>> {
    let cols = x.nrows();
    check_size("--rows", &[rows, x.ncols()])?;
    require!(
        rows * cols <= MOST_OPERATOR_VALUES,
        "the operator must have at most {MOST_OPERATOR_VALUES} values"
    );
    let mut image = Array2::zeros((rows, x.ncols()));
    staging.write("operator.npy", |file| {
        // Version 1 of the format, with a header that ends at byte 128.
        let header =
            format!("{{'descr': '<f8', 'fortran_order': True, 'shape': ({rows}, {cols}), }}");
        file.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
        writeln!(file, "{header:117}")?;
        let step = BATCH_VALUES.div_ceil(rows);
        for batch in (0..cols).step_by(step).map(|start| start..cols.min(start + step)) {
            let draw = |column: usize| {
                normal_matrix(&mut stream(mix(seed, 1), column as u64), 1, rows)
                    / (rows as f64).sqrt()
            };
            for (column, values) in
                batch.clone().zip(batch.into_par_iter().map(draw).collect::<Vec<_>>())
            {
                file.write_all(bytemuck::cast_slice(values.as_slice().unwrap_or_default()))?;
                for (mut image, &x) in
                    image.axis_iter_mut(Axis(1)).zip(x.row(column)).filter(|(_, x)| **x != 0.0)
                {
                    image.scaled_add(x, &values.row(0));
                }
            }
        }
        Ok(())
    })?;
    Ok(image)
}

/// Publishes the files with `truth.json`, which holds `facts` and the command that solves them.
fn publish(staging: Staging, seed: u64, command: String, mut facts: Value) -> Result<()> {
    tracing::info!("in that folder, this solves it: cogent {command}");
    facts["format_version"] = FIRST_VERSION.into();
    (facts["simulated"], facts["seed"], facts["command"]) =
        (true.into(), seed.into(), command.into());
    staging.publish("truth.json", &facts)
}
