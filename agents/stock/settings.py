"""The hyperparameters of the stock algorithms, under the names and with the defaults that their libraries give."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from ...envs.settings import Count, Model, NonNegative, Number, Positive, Probability
from ..learner import Settings


def _any_case(names: Any) -> BeforeValidator:
    known = {name.lower(): name for name in get_args(names)}
    return BeforeValidator(lambda x: known.get(x.lower().replace("_", ""), x) if isinstance(x, str) else x)


Activations = Literal["Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU"]  # classes of torch.nn
Optimizers = Literal["Adam", "AdamW", "RMSprop", "SGD"]  # classes of torch.optim
Wrappers = Literal["ShapedRewards", "SortedServers", "ValueFeatures"]
Activation = Annotated[Activations, _any_case(Activations)]
Width = Annotated[Count, Field(le=4096)]
Widths = Annotated[tuple[Width, ...], Field(max_length=16)]
Rate = Annotated[Positive, Field(le=1)]
Batch = Annotated[Count, Field(ge=2)]
Rollout = Annotated[Count, Field(le=10**6)]


class Network(Model):
    """The `policy_kwargs` of DQN. With no `optimizer_class`, the algorithm uses its own."""

    net_arch: Widths = (64, 64)
    activation_fn: Activation = "ReLU"
    optimizer_class: Annotated[Optimizers, _any_case(Optimizers)] | None = None


class QuantileNetwork(Network):
    """The `policy_kwargs` of QR-DQN."""

    n_quantiles: Width = 200


class Branches(Model):
    """The hidden layers of the actor (`pi`) and of the critic (`vf`)."""

    pi: Widths
    vf: Widths


def _both_branches(widths: object) -> object:
    return widths if isinstance(widths, Mapping | Branches) else {"pi": widths, "vf": widths}


class ActorCritic(Network):
    """The `policy_kwargs` of A2C, PPO and TRPO. One list as `net_arch` serves both branches."""

    net_arch: Annotated[Branches, BeforeValidator(_both_branches)] = Branches(pi=(64, 64), vf=(64, 64))  # type: ignore[assignment]
    activation_fn: Activation = "Tanh"
    ortho_init: bool = True


class RecurrentActorCritic(ActorCritic):
    """The `policy_kwargs` of RecurrentPPO."""

    lstm_hidden_size: Width = 64  # the library's 256 has 16 times the weights, for an observation of a few numbers
    n_lstm_layers: Annotated[Count, Field(le=16)] = 1
    shared_lstm: bool = False
    enable_critic_lstm: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shared_lstm and self.enable_critic_lstm:
            raise ValueError("shared_lstm needs enable_critic_lstm = false")
        return self


class Setup(Settings):
    """The settings that are not arguments of the algorithm: its environment, and how often it is validated."""

    num_envs: Annotated[Count, Field(le=16_384)] = 8
    episode_length: Count = 1000
    wrappers: tuple[Annotated[Wrappers, _any_case(Wrappers)], ...] = ()
    value_policy: str = "auto"  # whose value function the features and the shaping use
    normalize_observations: bool = False
    normalize_rewards: bool = False
    schedule: Literal["constant", "linear"] = "constant"  # of the learning rate
    checkpoints: Count = 10


class StockSettings(Setup):
    """What every stock algorithm takes."""

    policy: Literal["MlpPolicy"] = "MlpPolicy"
    policy_kwargs: Network = Network()
    learning_rate: Rate = 3e-4
    gamma: Annotated[Number, Field(ge=0, lt=1)] = 0.99  # episodes never terminate, so 1 has no finite return

    @classmethod
    def parse(cls, data: object, source: str | None = None) -> Self:
        """Validate plain data, in which a key such as "policy_kwargs.net_arch" sets one entry of that table.

        Args:
            data: The settings by name.
            source: What an error calls them.

        Returns:
            The settings.
        """
        if isinstance(data, Mapping) and isinstance(table := data.get("policy_kwargs", {}), Mapping):
            others = {key: value for key, value in data.items() if not str(key).startswith("policy_kwargs.")}
            dotted = {key.partition(".")[2]: value for key, value in data.items() if key not in others}
            data = others | {"policy_kwargs": {**table, **dotted}} if dotted else data
        return super().parse(data, source)

    @model_validator(mode="before")
    @classmethod
    def _no_network_keys(cls, data: Any) -> Any:
        network = type(cls.model_fields["policy_kwargs"].default)
        if isinstance(data, Mapping) and (misplaced := sorted(network.model_fields.keys() & data.keys())):
            raise ValueError(f"{misplaced[0]} belongs to the network; write policy_kwargs.{misplaced[0]}")
        return data


class _OnPolicy(StockSettings):
    policy_kwargs: ActorCritic = ActorCritic()
    n_steps: Rollout = 2048
    gae_lambda: Probability = 0.95
    normalize_advantage: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.normalize_advantage and self.n_steps * self.num_envs < 2:
            raise ValueError("normalize_advantage needs a rollout of two steps or more; raise n_steps or num_envs")
        return self


class _Gradient(_OnPolicy):
    ent_coef: NonNegative = 0.0
    vf_coef: NonNegative = 0.5
    max_grad_norm: Positive = 0.5


class A2CSettings(_Gradient):
    """The arguments of `stable_baselines3.A2C`."""

    learning_rate: Rate = 7e-4
    n_steps: Rollout = 5
    gae_lambda: Probability = 1.0
    normalize_advantage: bool = False
    rms_prop_eps: Positive = 1e-5
    use_rms_prop: bool = True


class PPOSettings(_Gradient):
    """The arguments of `stable_baselines3.PPO`."""

    batch_size: Batch = 64
    n_epochs: Count = 10
    clip_range: Positive = 0.2
    clip_range_vf: Positive | None = None
    target_kl: Positive | None = None


class RecurrentPPOSettings(PPOSettings):
    """The arguments of `sb3_contrib.RecurrentPPO`."""

    policy: Literal["MlpLstmPolicy"] = "MlpLstmPolicy"  # type: ignore[assignment]
    policy_kwargs: RecurrentActorCritic = RecurrentActorCritic()
    n_steps: Rollout = 128
    batch_size: Batch = 128


class TRPOSettings(_OnPolicy):
    """The arguments of `sb3_contrib.TRPO`."""

    learning_rate: Rate = 1e-3
    batch_size: Batch = 128
    cg_max_steps: Count = 15
    cg_damping: NonNegative = 0.1
    line_search_shrinking_factor: Annotated[Positive, Field(lt=1)] = 0.8
    line_search_max_iter: Count = 10
    n_critic_updates: Count = 10
    target_kl: Positive = 0.01
    sub_sampling_factor: Count = 1


class DQNSettings(StockSettings):
    """The arguments of `stable_baselines3.DQN`."""

    num_envs: Annotated[Count, Field(le=16_384)] = 1  # more would mean fewer updates for each job
    learning_rate: Rate = 1e-4
    buffer_size: Annotated[Count, Field(le=10**8)] = 1_000_000
    learning_starts: Annotated[int, Field(ge=0, strict=True)] = 100
    batch_size: Annotated[Count, Field(le=2**16)] = 32
    tau: Rate = 1.0
    train_freq: Count = 4
    gradient_steps: Count | Literal[-1] = 1
    n_steps: Annotated[Count, Field(le=100)] = 1
    target_update_interval: Count = 10_000
    exploration_fraction: Rate = 0.1
    exploration_initial_eps: Probability = 1.0
    exploration_final_eps: Probability = 0.05
    max_grad_norm: Positive = 10


class QRDQNSettings(DQNSettings):
    """The arguments of `sb3_contrib.QRDQN`."""

    policy_kwargs: QuantileNetwork = QuantileNetwork()
    learning_rate: Rate = 5e-5
    exploration_fraction: Rate = 0.005
    exploration_final_eps: Probability = 0.01
    max_grad_norm: Positive | None = None  # type: ignore[assignment]
