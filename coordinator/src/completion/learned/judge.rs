//! Judges a model of implicit feedback by the lists of a sample of its users.

use cogent_common::{
    Result,
    completion::{Pass, Scored},
    well_formed,
};
use ndarray::Array1;

use super::Learner;
use crate::completion::{Implicit, measures::Measures, profile::Profile, ranking::Ranking};

/// The length of the lists. Long ones catch more of the held-out items, which steadies the choice.
pub const JUDGED: usize = 100;
/// The fewest and the most users, between which judging costs about as much as a sweep.
const USERS: (f64, f64) = (3000.0, 8000.0);

/// Each user's number and training items, and held-out items.
pub(super) struct Judge {
    users: Vec<(usize, Vec<u32>)>,
    held: Vec<Vec<u32>>,
}

impl Judge {
    /// Draws the users, unless none has a held-out item.
    pub(super) fn new(
        learner: &mut Learner,
        asked: &Implicit,
        rank: usize,
    ) -> Result<Option<Self>> {
        let (all, link) = (learner.problem.statistics, &mut learner.link);
        let (users, items) =
            if asked.transposed { (all.cols, all.rows) } else { (all.rows, all.cols) };
        let held =
            (all.entries + learner.problem.validation_entries) as f64 - learner.factors.entries();
        let wanted =
            (link.sweep_cost(rank) / link.product_cost(items, rank)).clamp(USERS.0, USERS.1);
        let with_some = users as f64 * (1.0 - (-held / users as f64).exp());
        let every = (with_some / wanted).max(1.0).round() as u64;
        let reply = link.pass(Pass::Users { rows: !asked.transposed, every })?;
        let by_user = |Scored { row, col, value }| match asked.transposed {
            true => (col, value > 0.0, row),
            false => (row, value > 0.0, col),
        };
        let mut entries =
            Vec::from_iter(reply.into_parts::<Vec<Scored>>()?.into_iter().flatten().map(by_user));
        let is_sound =
            entries.iter().all(|own| (own.0 as usize) < users && (own.2 as usize) < items);
        well_formed!(is_sound, "reply: an entry is out of range");
        entries.sort_unstable();
        entries.dedup();
        let (users, held): (Vec<_>, _) = entries
            .chunk_by(|a, b| a.0 == b.0)
            .filter(|own| own[own.len() - 1].1)
            .map(|own| {
                let items =
                    |is_held| own.iter().filter(|own| own.1 == is_held).map(|own| own.2).collect();
                ((own[0].0 as usize, items(false)), items(true))
            })
            .unzip();
        Ok((!users.is_empty()).then_some(Self { users, held }))
    }

    pub(super) fn cost(&self, learner: &Learner, asked: &Implicit, rank: usize) -> f64 {
        learner.link.product_cost(self.users.len(), asked.popularity.len() * rank)
    }

    pub(super) fn of_model(&self, learner: &mut Learner, asked: &Implicit) -> Result<Measures> {
        let (rank, ones) = (learner.factors.rank(), Array1::ones(learner.factors.rank()));
        learner.link.work += self.cost(learner, asked, rank);
        let rows = learner.link.fetch_rows(&Vec::from_iter(0..rank), ones.view(), 1.0)?.0;
        let mut sides = [rows.view(), learner.factors.columns.factor.view()];
        sides.rotate_left(asked.transposed.into());
        let profile = |(user, rated): &(usize, Vec<u32>)| {
            Profile::new(sides[0].row(*user).to_owned(), rated.clone())
        };
        let ranking = Ranking::of((sides[1], asked.tie_break().view()), ones, None, JUDGED);
        Ok(Measures::of(&ranking, &Vec::from_iter(self.users.iter().map(profile)), &self.held))
    }

    pub(super) fn of_popularity(&self, asked: &Implicit) -> Measures {
        let profile =
            |(_, rated): &(usize, Vec<u32>)| Profile::new(Array1::zeros(0), rated.clone());
        let users = Vec::from_iter(self.users.iter().map(profile));
        Measures::of_popularity(asked.popularity.view(), JUDGED, &users, &self.held)
    }
}
