//! Which worker takes which shard.

/// What one worker holds, and may hold.
#[derive(Debug, Clone, Copy)]
pub(super) struct Load {
    pub(super) held: usize,
    /// The most shards that its memory budget allows, as far as is known.
    pub(super) capacity: usize,
}

/// How many more shards each worker should take, or (negative) give up.
///
/// Shards without a home go to the least loaded. Only when there are none, which is when a worker
/// has joined, do shards leave a living worker; so a loss moves the lost shards and no others.
pub(super) fn changes(loads: &[Load], homeless: usize) -> Vec<isize> {
    let mut held: Vec<usize> = loads.iter().map(|load| load.held).collect();
    let emptiest = |held: &[usize]| {
        (0..held.len()).filter(|&w| held[w] < loads[w].capacity).min_by_key(|&w| held[w])
    };
    for _ in 0..homeless {
        if let Some(taker) = emptiest(&held) {
            held[taker] += 1;
        }
    }
    while homeless == 0
        && let Some(taker) = emptiest(&held)
        && let Some(giver) = (0..held.len()).max_by_key(|&w| held[w])
        && held[giver] > held[taker] + 1
    {
        held[giver] -= 1;
        held[taker] += 1;
    }
    held.iter().zip(loads).map(|(&after, load)| after as isize - load.held as isize).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roomy(held: &[usize]) -> Vec<Load> {
        held.iter().map(|&held| Load { held, capacity: usize::MAX }).collect()
    }

    #[test]
    fn a_loss_moves_only_the_lost_shards_and_a_return_evens_out() {
        assert_eq!(changes(&roomy(&[0, 0, 0]), 8), [3, 3, 2]);
        assert_eq!(changes(&roomy(&[6, 0]), 2), [0, 2]);
        assert_eq!(changes(&roomy(&[4, 4, 0]), 0), [-1, -1, 2]);
        assert_eq!(changes(&roomy(&[1, 1, 0]), 0), [0, 0, 0]);
    }

    #[test]
    fn a_full_worker_takes_no_more() {
        let loads = [Load { held: 1, capacity: 1 }, Load { held: 2, capacity: 4 }];
        assert_eq!(changes(&loads, 5), [0, 2]);
        assert_eq!(changes(&[loads[0], Load { held: 7, capacity: 9 }], 0), [0, 0]);
    }
}
