//! The methods that both builders have.

/// For a builder `<'a, T>` with a field `core`. `answer` turns what the core returns into the builder's own `Answer`.
macro_rules! shared_methods {
    ($Answer:ty, $answer:expr) => {
        $crate::run::controls::setters! {
            /// Denoising: the least penalty subject to ‖Ax − y‖₂ ≤ σ.
            sigma(self, sigma: f64) => self.core.problem.options.sigma = Some(sigma);
            /// The Lasso: the least of the loss, by default ½‖Ax − y‖₂², plus λ times the penalty. With λ = 0 and no other
            /// option it is the least-squares solution of least penalty.
            lambda(self, lambda: f64) => self.core.problem.options.lambda = Some(lambda);
            /// The Lasso at the λ that best predicts rows that are left out, in five folds that `seed` deals. The solution
            /// has that λ.
            cross_validate(self, seed: u64) => self.core.problem.options.seed = Some(seed);
            /// Least squares on a ball: min ‖Ax − y‖₂ subject to a penalty of at most τ.
            tau(self, tau: f64) => self.core.problem.options.tau = Some(tau);
            /// One weight for each entry or group of the penalty. Zero is no penalty.
            weights(self, weights: &'a [f64]) => self.core.problem.options.weights = Some(weights);
            /// What a misfit costs, under λ.
            loss(self, loss: $crate::Loss) => self.core.problem.options.loss = loss;
            /// The mean counts that the Poisson loss adds to Ax: one for each datum, or one for all.
            background(self, background: &'a [f64]) => self.core.problem.options.background = Some(background);
            /// Multiplies each datum's loss, or its square in ‖Ax − y‖₂, by a weight. Zero leaves it out, even if it is NaN.
            data_weights(self, weights: &'a [f64]) => self.core.problem.options.data_weights = Some(weights);
            /// Adds ½ μ‖x‖₂² to the objective, under λ.
            ridge(self, mu: f64) => self.core.problem.options.ridge = mu;
            /// Adds a constant to Ax that no penalty, ridge or bound applies to. The solution has it as `intercept`.
            intercept(self) => self.core.problem.options.has_intercept = true;
            /// Adds the constraint x ≥ 0. x must be real.
            nonnegative(self) => self.core.problem.options.bounds.is_nonnegative = true;
            /// Adds the constraint `low` ≤ x ≤ `high`, which the solution meets exactly. Each has one number for each entry, or
            /// one for all, and they may be infinite. x must be real.
            bounds(self, low: &'a [f64], high: &'a [f64]) => self.core.problem.options.bounds.given = Some((low, high));
            /// Replaces all the settings.
            settings(self, settings: $crate::Settings) => self.core.controls.limits.settings = settings;
            /// Starts from `x`, which need not be feasible.
            warm_start(self, x: &'a [T]) => self.core.controls.start = Some(x);
            /// Calls `callback` after each outer iteration. `Break` ends the solve as `Interrupted`.
            on_progress(self, callback: impl FnMut(&$crate::Iteration) -> std::ops::ControlFlow<()> + Send + 'a)
                => self.core.controls.callback = Some(Box::new(callback));
            /// Adds an `argmin` observer. It borrows the iterate through `State::get_param`.
            observer(
                self,
                observer: impl argmin::core::observers::Observe<$crate::IrlsState<T>> + Send + 'static,
                mode: argmin::core::observers::ObserverMode
            ) => self.core.controls.observers.push((Box::new(observer), mode));
            /// Saves the state to `path` every `interval` and on an early stop, and resumes from the
            /// file if it exists. A damaged file, or one from another problem, is refused untouched.
            checkpoint(self, path: impl Into<std::path::PathBuf>, interval: std::time::Duration)
                => self.core.controls.checkpoint = Some((path.into(), interval));
        }

        $crate::run::controls::limit_methods!(core.controls.limits);

        /// Solves the problem. `Err` means that it could not be attempted; how a solve ended is the solution's status.
        pub fn solve(self) -> Result<$Answer, $crate::Error> {
            (super::core::compiled().solve)(self.core).map($answer)
        }

        /// Solves with each of `lambdas` for λ, and returns the solutions in that order. Each starts from that of the next
        /// larger λ. `None` asks for 40 values that fall a thousandfold.
        ///
        /// The time limit is for the whole path.
        pub fn path(self, lambdas: Option<&[f64]>) -> Result<Vec<$Answer>, $crate::Error> {
            Ok((super::core::compiled().path)(self.core, lambdas)?.into_iter().map($answer).collect())
        }

        /// Takes y, and any start, as several vectors one after another, and solves for each on its own, in parallel.
        ///
        /// The outer `Err` is for what is wrong with all of them. The time limit is for all together.
        pub fn solve_each(self) -> Result<Vec<Result<$Answer, $crate::Error>>, $crate::Error> {
            Ok((super::core::compiled().each)(self.core)?.into_iter().map(|own| own.map($answer)).collect())
        }
    };
}

pub(super) use shared_methods;
