//! `cogent demix` as robust PCA.

use std::io::Write;

use cogent_common::{Result, linear::hash, require};
use cogent_coordinator::linear::robust::{self, Problem, Solution};
use cogent_formats::checkpoint::Fingerprint;
use cogent_kernels::dense::product;
use ndarray::{Array1, Array2};

use super::{
    demix::{DemixOptions, Demixed, PartKind},
    model::{LinearModel, Source},
    results::picture,
};
use crate::{
    Shape, Summary,
    run::{Job, flags_given},
};

/// With more values, the three dense files would take over 800 MB.
const DENSE_VALUES: usize = 1 << 25;

pub(super) fn run(
    mut job: Job,
    matrix: Array2<f64>,
    options: &DemixOptions,
) -> Result<(Demixed, Summary)> {
    let (solver, (rows, cols)) = (&options.solver, matrix.dim());
    require!(!matrix.iter().any(|y| y.is_infinite()), "y holds an infinite value");
    require!(matrix.iter().any(|y| y.is_finite()), "no observation has a value");
    require!(solver.algorithm.is_none(), "--algorithm needs a bound for each --part");
    let fingerprint = Fingerprint { data: hash(matrix.view()), settings: flags_given(options) };
    let problem = Problem {
        matrix,
        noise: solver.noise,
        certifies: solver.tol.is_some(),
        debias: !solver.no_debias && solver.noise.is_none(),
        settings: options.settings()?,
    };
    let mut shards = job.alone();
    let Solution { left, values, right, sparse, noise, debiased, convex } =
        robust::solve(problem, &mut *shards, &mut job.monitor, fingerprint)?;

    let (low, spikes) = (
        product((&left * &values).view(), right.t()),
        sparse.iter().filter(|&&x| x != 0.0).count(),
    );
    let asked = options.parts();
    let mut summary = Summary {
        debiased,
        tau: convex.tau,
        lambda: convex.lambda,
        atoms: values.len() + spikes,
        ..Summary::new("demix", convex.status, convex.objective, convex.bound, convex.relative_gap)
    };
    let mut sizes =
        [(values.sum(), values.len()), (sparse.fold(0.0, |sum, x| sum + x.abs()), spikes)];
    let mut parts = [low, sparse];
    // The place of the part of low rank.
    let first = usize::from(asked[0].kind == PartKind::Sparse);
    sizes.rotate_left(first);
    parts.rotate_left(first);
    summary.detail("train_rmse", noise);
    summary.detail(
        "parts",
        Vec::from_iter(asked.iter().zip(sizes).map(|(asked, size)| asked.describe(size.0, size.1))),
    );
    let parts = parts.map(|part| {
        if part.is_standard_layout() { part } else { part.as_standard_layout().into_owned() }
            .into_dyn()
    });
    summary.figures = (1..)
        .zip(&parts)
        .map(|(number, part): (usize, _)| picture(format!("Part {number}"), part))
        .collect();
    let summary = job.finish(shards, summary, |staging| {
        let name = |end: &str| format!("part-{}-{end}.npy", first + 1);
        staging.array(&name("u"), &left)?;
        staging.array(&name("s"), &values)?;
        staging.array(&name("v"), &right)?;
        if options.factors || rows * cols > DENSE_VALUES {
            return staging.write(&format!("part-{}.mtx", 2 - first), |file| {
                writeln!(
                    file,
                    "%%MatrixMarket matrix coordinate real general\n{rows} {cols} {spikes}"
                )?;
                let mut entries = parts[1 - first].iter().enumerate().filter(|(_, x)| **x != 0.0);
                entries.try_for_each(|(at, x)| {
                    writeln!(file, "{} {} {x:?}", at / cols + 1, at % cols + 1)
                })
            });
        }
        (1..).zip(&parts).try_for_each(|(number, part): (usize, _)| {
            staging.array(&format!("part-{number}.npy"), part)
        })?;
        let sum = (&parts[0] + &parts[1])
            .into_shape_clone((rows * cols, 1))
            .expect("the shape holds every value");
        let plain = LinearModel::from_parts(sum, Array1::zeros(1), None)?;
        LinearModel { source: Source::Identity, shape: Some(Shape(rows, cols)), ..plain }
            .write_essentials(staging)
    })?;
    Ok((Demixed { parts: parts.into() }, summary))
}
