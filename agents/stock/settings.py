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
    """The `policy_kwargs` of DQN.

    Attributes:
        net_arch: The widths of the hidden layers.
        activation_fn: The name of the class in `torch.nn` that follows each of them.
        optimizer_class: The name of a class in `torch.optim`. With None, the algorithm uses its own.
    """

    net_arch: Widths = (64, 64)
    activation_fn: Activation = "ReLU"
    optimizer_class: Annotated[Optimizers, _any_case(Optimizers)] | None = None


class QuantileNetwork(Network):
    """The `policy_kwargs` of QR-DQN, beside those of `Network`.

    Attributes:
        n_quantiles: The quantiles that are learned of each action's return.
    """

    n_quantiles: Width = 200


class Branches(Model):
    """The hidden layers of an actor and a critic that differ.

    Attributes:
        pi: The widths of the actor's layers.
        vf: The widths of the critic's.
    """

    pi: Widths
    vf: Widths


def _both_branches(widths: object) -> object:
    return widths if isinstance(widths, Mapping | Branches) else {"pi": widths, "vf": widths}


class ActorCritic(Network):
    """The `policy_kwargs` of A2C, PPO and TRPO, beside those of `Network`.

    Attributes:
        net_arch: The widths of the hidden layers, as `Branches` or as one list that serves both.
        activation_fn: As in `Network`, with another default.
        ortho_init: Whether the first weights are orthogonal matrices.
    """

    net_arch: Annotated[Branches, BeforeValidator(_both_branches)] = Branches(pi=(64, 64), vf=(64, 64))  # type: ignore[assignment]
    activation_fn: Activation = "Tanh"
    ortho_init: bool = True


class RecurrentActorCritic(ActorCritic):
    """The `policy_kwargs` of RecurrentPPO, beside those of `ActorCritic`.

    Attributes:
        lstm_hidden_size: The units in an LSTM layer. The library's 256 would have 16 times the weights, for an
            observation of a few numbers.
        n_lstm_layers: The LSTM layers that are stacked before the hidden ones.
        shared_lstm: Whether the critic reads the actor's LSTM. It needs `enable_critic_lstm` to be off.
        enable_critic_lstm: Whether the critic has an LSTM of its own.
    """

    lstm_hidden_size: Width = 64
    n_lstm_layers: Annotated[Count, Field(le=16)] = 1
    shared_lstm: bool = False
    enable_critic_lstm: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shared_lstm and self.enable_critic_lstm:
            raise ValueError("shared_lstm needs enable_critic_lstm = false")
        return self


class Setup(Settings):
    """The settings that are not arguments of the algorithm: its environment, and how often it is validated.

    Attributes:
        num_envs: The copies of the environment that step together.
        episode_length: The jobs between their restarts.
        wrappers: Any of "ShapedRewards", "SortedServers" and "ValueFeatures", in any order.
        value_policy: The policy whose value function gives the features and the shaping. "auto" is the first of fpi,
            bhulai and myopic that applies.
        normalize_observations: Whether `VecNormalize` standardises the observations.
        normalize_rewards: Whether it scales the rewards.
        schedule: Of the learning rate, "constant" or "linear" down to 0.
        checkpoints: How many times the agent is validated while it learns.
    """

    num_envs: Annotated[Count, Field(le=16_384)] = 8
    episode_length: Count = 1000
    wrappers: tuple[Annotated[Wrappers, _any_case(Wrappers)], ...] = ()
    value_policy: str = "auto"
    normalize_observations: bool = False
    normalize_rewards: bool = False
    schedule: Literal["constant", "linear"] = "constant"
    checkpoints: Count = 10


class StockSettings(Setup):
    """What every stock algorithm takes, beside `Setup`.

    Attributes:
        policy: The library's name for the kind of network. There is no other choice.
        policy_kwargs: The network's layers and its optimiser.
        learning_rate: The optimiser's step size.
        gamma: The discount per job. Episodes never terminate, so 1 would have no finite return.
    """

    policy: Literal["MlpPolicy"] = "MlpPolicy"
    policy_kwargs: Network = Network()
    learning_rate: Rate = 3e-4
    gamma: Annotated[Number, Field(ge=0, lt=1)] = 0.99

    @classmethod
    def parse(cls, data: object, source: str | None = None) -> Self:
        """The settings from plain data, in which a key such as "policy_kwargs.net_arch" sets an entry of that table."""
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
    """What the algorithms that learn from fresh rollouts share.

    Attributes:
        policy_kwargs: The layers of the actor and the critic.
        n_steps: The steps of each environment in a rollout.
        gae_lambda: The λ of generalised advantage estimation. Less trusts the critic more, and the rewards less.
        normalize_advantage: Whether advantages are standardised before an update.
    """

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
    """What A2C and PPO share, which both descend one loss for the actor and the critic.

    Attributes:
        ent_coef: The weight of the entropy bonus in that loss.
        vf_coef: The weight of the critic's squared error.
        max_grad_norm: A longer gradient is scaled down to this length.
    """

    ent_coef: NonNegative = 0.0
    vf_coef: NonNegative = 0.5
    max_grad_norm: Positive = 0.5


class A2CSettings(_Gradient):
    """The arguments of `stable_baselines3.A2C`. The inherited ones keep their meaning, with A2C's defaults.

    Attributes:
        rms_prop_eps: What RMSprop adds to its denominator.
        use_rms_prop: Whether the optimiser is RMSprop and not Adam, where `policy_kwargs` names none.
    """

    learning_rate: Rate = 7e-4
    n_steps: Rollout = 5
    gae_lambda: Probability = 1.0
    normalize_advantage: bool = False
    rms_prop_eps: Positive = 1e-5
    use_rms_prop: bool = True


class PPOSettings(_Gradient):
    """The arguments of `stable_baselines3.PPO`, beside the inherited ones.

    Attributes:
        batch_size: The states in a minibatch.
        n_epochs: The passes over a rollout in each update.
        clip_range: How far the ratio of an action's new probability to its old one may go from 1, and still gain.
        clip_range_vf: The same for the change in the critic's value, in units of reward; None sets no limit.
        target_kl: An update stops once the policy has moved by 1.5 times this Kullback-Leibler divergence; None sets no
            limit.
    """

    batch_size: Batch = 64
    n_epochs: Count = 10
    clip_range: Positive = 0.2
    clip_range_vf: Positive | None = None
    target_kl: Positive | None = None


class RecurrentPPOSettings(PPOSettings):
    """The arguments of `sb3_contrib.RecurrentPPO`: those of `PPOSettings`, with an LSTM and other defaults."""

    policy: Literal["MlpLstmPolicy"] = "MlpLstmPolicy"  # type: ignore[assignment]
    policy_kwargs: RecurrentActorCritic = RecurrentActorCritic()
    n_steps: Rollout = 128
    batch_size: Batch = 128


class TRPOSettings(_OnPolicy):
    """The arguments of `sb3_contrib.TRPO`, beside the inherited ones.

    Attributes:
        learning_rate: The critic's step size. The actor's comes from a line search.
        batch_size: The states in a minibatch of the critic.
        cg_max_steps: The most conjugate-gradient steps that find the actor's direction.
        cg_damping: The multiple of the identity that is added to the Fisher matrix for them.
        line_search_shrinking_factor: The factor on a step that the line search rejects.
        line_search_max_iter: The most steps that it tries.
        n_critic_updates: The critic's passes over a rollout.
        target_kl: The most Kullback-Leibler divergence by which an update may move the policy.
        sub_sampling_factor: The actor's update uses one state in this many.
    """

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
    """The arguments of `stable_baselines3.DQN`, beside the inherited ones.

    Attributes:
        num_envs: The copies of the environment. More would mean fewer updates for each job.
        learning_rate: The optimiser's step size.
        buffer_size: The transitions that the replay buffer holds.
        learning_starts: The steps of random actions before the first update.
        batch_size: The transitions in a minibatch.
        tau: The share of the way that the target network moves to the online one; 1 copies it.
        train_freq: The steps of each environment between updates.
        gradient_steps: The minibatches in an update; -1 for as many as the steps since the last.
        n_steps: The rewards in a return, before the target network's estimate takes over.
        target_update_interval: The steps between moves of the target network.
        exploration_fraction: The share of the training over which the chance of a random action falls.
        exploration_initial_eps: That chance at first.
        exploration_final_eps: That chance afterwards.
        max_grad_norm: A longer gradient is scaled down to this length.
    """

    num_envs: Annotated[Count, Field(le=16_384)] = 1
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
    """The arguments of `sb3_contrib.QRDQN`: those of `DQNSettings`, with a network of quantiles and its defaults.

    A `max_grad_norm` of None leaves the gradient as it is.
    """

    policy_kwargs: QuantileNetwork = QuantileNetwork()
    learning_rate: Rate = 5e-5
    exploration_fraction: Rate = 0.005
    exploration_final_eps: Probability = 0.01
    max_grad_norm: Positive | None = None  # type: ignore[assignment]
