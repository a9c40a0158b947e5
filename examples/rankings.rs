//! An atomic set of your own: `cargo run --release --example rankings`.
//!
//! The atoms are the rankings of ten items, each giving every item its place. There are 3.6 million
//! of them, but the oracle is a sort. Mean places are explained as a mixture of a few rankings.

use cogent_solver::{
    Summary,
    custom::{AtomicSet, Objective, Options, Solution, solve_set},
};

pub const MEAN_PLACES: [f64; 10] = [2.0, 2.5, 3.1, 3.9, 5.2, 5.8, 7.0, 8.1, 8.4, 9.0];

pub struct Rankings;

impl AtomicSet for Rankings {
    fn observations(&self) -> usize {
        MEAN_PLACES.len()
    }

    fn oracle(&self, direction: &[f64]) -> Vec<f64> {
        let mut order: Vec<usize> = (0..direction.len()).collect();
        order.sort_by(|&a, &b| direction[a].total_cmp(&direction[b]));
        let mut places = vec![0.0; order.len()];
        order.into_iter().zip(1..).for_each(|(item, place)| places[item] = f64::from(place));
        places
    }

    fn response(&self, places: &[f64], out: &mut [f64]) {
        out.copy_from_slice(places);
    }

    fn is_exact(&self) -> bool {
        true
    }
}

pub fn mixture() -> cogent_solver::Result<(Solution, Summary)> {
    let mut options = Options::default();
    options.solver.tau = Some(1.0);
    solve_set(&Rankings, Objective::Squares(&MEAN_PLACES), &options)
}

fn main() -> cogent_solver::Result<()> {
    let (mixture, summary) = mixture()?;
    for ranking in &mixture.sources {
        println!("{:.4} × {:?}", ranking.weight, ranking.parameters);
    }
    println!("{summary}");
    Ok(())
}
