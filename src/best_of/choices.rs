//! What a person has said of which receptions show one slide. It overrules the comparison, and outlasts every composite.

use serde::{Deserialize, Serialize};

use crate::archive::catalogue::state;
use crate::archive::{Archive, ReceptionId, Result};

const KEY: &str = "corrections";

type Group = Vec<ReceptionId>;

/// A later choice takes the place of any that it contradicts.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Choices {
    /// Each group is one slide. No reception is in two.
    joined: Vec<Group>,
    /// In each pair, nothing of the first group is the same slide as anything of the second.
    split: Vec<[Group; 2]>,
}

impl Choices {
    pub fn read(archive: &Archive) -> Result<Self> {
        Ok(archive.catalogue.query(|db| state::get(db, KEY))?.unwrap_or_default())
    }

    pub fn write(&self, archive: &Archive) -> Result<()> {
        archive.catalogue.write(|db| state::set(db, KEY, self))
    }

    pub fn joined(&self) -> &[Group] {
        &self.joined
    }

    /// Each mention of a reception.
    pub fn receptions_mut(&mut self) -> impl Iterator<Item = &mut ReceptionId> {
        self.joined.iter_mut().chain(self.split.iter_mut().flatten()).flatten()
    }

    pub fn keeps_apart(&self, some: &[ReceptionId], others: &[ReceptionId]) -> bool {
        let lies_between =
            |first: &Group, second: &Group| have_any_in_common(first, some) && have_any_in_common(second, others);
        self.split.iter().any(|[first, second]| lies_between(first, second) || lies_between(second, first))
    }

    pub fn join(&mut self, receptions: &[ReceptionId]) {
        let touched: Vec<Group> = self.joined.extract_if(.., |group| have_any_in_common(group, receptions)).collect();
        let mut group = Group::new();
        for id in touched.iter().flatten().chain(receptions) {
            if !group.contains(id) {
                group.push(id.clone());
            }
        }
        for [first, second] in &mut self.split {
            if have_any_in_common(first, &group) {
                second.retain(|id| !group.contains(id));
            }
        }
        self.split.retain(|[_, second]| !second.is_empty());
        self.joined.push(group);
    }

    pub fn split(&mut self, taken: &[ReceptionId], rest: &[ReceptionId]) {
        let taken_out = |group: &mut Group| group.extract_if(.., |id| taken.contains(id)).collect();
        let still_joined: Vec<Group> = self.joined.iter_mut().map(taken_out).collect();
        self.joined.extend(still_joined);
        self.joined.retain(|group| group.len() > 1);
        self.split.push([taken.to_vec(), rest.to_vec()]);
    }
}

fn have_any_in_common(some: &[ReceptionId], others: &[ReceptionId]) -> bool {
    some.iter().any(|id| others.contains(id))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_any_choices_the_last_holds_and_no_joined_group_is_also_split() {
        let ids: Group =
            (0..6).map(|n| ReceptionId::own(format!("2026122{n}T000000Z_pd120").parse().unwrap())).collect();
        let (mut random, mut choices) = (fastrand::Rng::with_seed(1), Choices::default());
        for _ in 0..500 {
            let mut drawn = ids.clone();
            random.shuffle(&mut drawn);
            let (some, others) = drawn[..random.usize(2..5)].split_at(1);
            let is_joined = |choices: &Choices| {
                choices.joined.iter().any(|group| group.contains(&some[0]) && group.contains(&others[0]))
            };
            if random.bool() {
                choices.join(&[some, others].concat());
                assert!(is_joined(&choices) && !choices.keeps_apart(some, others));
            } else {
                choices.split(some, others);
                assert!(!is_joined(&choices) && choices.keeps_apart(others, some));
            }
            assert!(choices.joined.iter().all(|group| !choices.keeps_apart(group, group)));
        }
    }
}
