//! Random choices that a seed repeats on any machine and with any version of any crate.

pub struct Random(pub u64);

impl Random {
    /// The high bits of a linear congruential generator.
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (((self.0 >> 32) * limit as u64) >> 32) as usize
    }

    pub fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn weighted<T: Copy>(&mut self, choices: &[(usize, T)]) -> T {
        let tickets = choices.iter().flat_map(|&(weight, one)| std::iter::repeat_n(one, weight));
        self.pick(&tickets.collect::<Vec<_>>())
    }

    pub fn maybe<T>(&mut self, chance: usize, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.percent(chance).then(|| make(self))
    }

    pub fn several<T>(&mut self, counts: &[usize], mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.pick(counts)).map(|_| make(self)).collect()
    }

    pub fn subset<T: Copy>(&mut self, chance: usize, choices: &[T]) -> Vec<T> {
        choices.iter().copied().filter(|_| self.percent(chance)).collect()
    }
}
