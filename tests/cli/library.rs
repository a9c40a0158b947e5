//! The library beside the command line: the arrays that it takes, and its options as flags.

use clap::{Args, Command, FromArgMatches, ValueEnum};
use cogent_kernels::random::{mix, normal_matrix, stream};
use cogent_solver::{
    CompleteOptions, Entries, GroupWeights, LinearData, Operator, SolveOptions, complete_matrix,
    solve_data, solve_matrix,
};
use ndarray::{Array2, s};
use sprs::{CsMat, TriMat};

/// A simulated matrix of rank 2 of which a third is known, with NaN elsewhere. Some rows are empty.
fn holes() -> (Array2<f64>, CsMat<f64>) {
    let mut dense =
        normal_matrix(&mut stream(0, 0), 60, 2).dot(&normal_matrix(&mut stream(0, 1), 2, 25));
    let mut known = TriMat::new(dense.dim());
    for ((row, col), value) in dense.indexed_iter_mut() {
        match row % 7 > 1 && mix(row as u64, col as u64).is_multiple_of(3) {
            true => known.add_triplet(row, col, *value),
            false => *value = f64::NAN,
        }
    }
    (dense, known.to_csr())
}

#[test]
fn sparse_matrices_arrays_and_their_views_are_completed_alike() {
    let ((dense, sparse), mut options) = (holes(), CompleteOptions::default());
    options.solver.lambda = Some(0.1);
    let factors = |entries: Entries| {
        let (model, _) = complete_matrix(entries, &options).unwrap();
        (model.row_factor().to_owned(), Vec::from_iter(model.row_ids().map(String::from)))
    };
    let whole = factors((&dense).into());
    assert!(whole.0.ncols() >= 2);
    assert_eq!(factors((&sparse).into()), whole);
    assert_eq!(factors(sparse.to_csc().view().into()), whole);
    assert_eq!(
        factors(sparse.slice_outer(10..50).into()),
        factors(dense.slice(s![10..50, ..]).into())
    );
}

#[test]
fn sparse_matrices_arrays_and_their_views_are_solved_alike() {
    let (sparse, mut options) = (holes().1, SolveOptions::default());
    let (dense, y) = (sparse.to_dense(), normal_matrix(&mut stream(1, 0), 60, 2));
    (options.solver.lambda, options.solver.tol) = (Some(0.5), Some(1e-12));
    let data = LinearData::new(
        Operator::dense(dense.slice(s![10.., ..]).to_owned()),
        y.slice(s![10.., 1]).to_owned(),
    );
    let expected = solve_data(data, &options).unwrap().0.coefficients;
    assert!(expected.abs().sum() > 0.1);
    let rows = sparse.slice_outer(10..);
    let forms: [Operator; 4] = [
        rows.into(),
        rows.to_csc().into(),
        (&rows.to_owned()).into(),
        dense.slice(s![10.., ..]).into(),
    ];
    for operator in forms {
        let found = solve_matrix(operator, y.slice(s![10.., 1]), &options).unwrap().0.coefficients;
        assert!((found - &expected).abs().sum() < 1e-6);
    }
    let wide = CsMat::<f64>::zero((2, 1 << 33));
    let refusal = solve_matrix(wide, &[1.0, 2.0], &options).unwrap_err();
    assert!(refusal.to_string().contains("the limit on rows"), "{refusal}");
}

#[test]
fn options_are_flags_of_the_users_own_command() {
    let command = CompleteOptions::augment_args(Command::new("mine"));
    command.clone().debug_assert();
    let line = "mine a.csv b.csv --lambda 2 --no-bias --columns u,i,r --tls-ca ca.pem";
    let mut options =
        CompleteOptions::from_arg_matches(&command.get_matches_from(line.split(' '))).unwrap();
    assert!(
        options.ratings.len() == 2 && options.no_bias && options.format.columns == ["u", "i", "r"]
    );
    assert_eq!(
        (options.solver.lambda, &options.run.access.tls_ca),
        (Some(2.0), &Some("ca.pem".into()))
    );

    let update = CompleteOptions::augment_args_for_update(Command::new("mine"));
    options.update_from_arg_matches(&update.get_matches_from(["mine", "--seed", "3"])).unwrap();
    assert_eq!(
        (options.ratings.len(), options.solver.lambda, options.solver.seed),
        (2, Some(2.0), Some(3))
    );
    assert_eq!(GroupWeights::from_str("sqrt", false), Ok(GroupWeights::SqrtSize));
}
