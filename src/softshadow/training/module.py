"""What our LightningModules share: seeding, the optimiser, the moving average, validation and the checkpoint."""

import math
from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, ClassVar, Generic, Literal

import numpy as np
import torch
from lightning.pytorch import LightningModule
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.swa_utils import get_ema_multi_avg_fn

from softshadow.geometry.unit_frame import to_unit_frame
from softshadow.io.checkpoints import HEADER_KEY, Header, Kind
from softshadow.metrics import FScore, ShapeChamfer
from softshadow.models.loading import Network
from softshadow.rig import Rig
from softshadow.training.batches import Batch
from softshadow.training.means import Means, MeanWhere
from softshadow.training.muon import Muon

# Each sample's loss, (batch,); and for each of a module's `loss_parts`, values and which of them count (None for all).
Losses = tuple[Tensor, dict[str, tuple[Tensor, Tensor | None]]]


class Optimiser(BaseModel):
    """The optimiser, its schedule, and the moving average of the weights. The defaults are the paper's.

    Args:
        method: AdamW; or Muon for the matrices and AdamW for the rest, which learns more from a short run.
        learning_rate: At its peak.
        weight_decay: Decoupled, as in AdamW.
        warmup_steps: The rate rises linearly over these steps.
        decay_after: From this step the rate falls as 1/√step; null keeps it constant.
        cooldown: Between these two steps the rate also falls linearly, to a hundredth.
        ema: The moving average's decay, once it has warmed up.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: Literal["adamw", "muon"] = "adamw"
    learning_rate: NonNegativeFloat = 1e-4
    weight_decay: NonNegativeFloat = 0.01
    warmup_steps: NonNegativeInt = 0
    decay_after: PositiveInt | None = None
    cooldown: tuple[NonNegativeInt, PositiveInt] | None = None
    ema: float = Field(default=0.9999, ge=0, lt=1)

    def rate(self, step: int) -> float:
        """The learning rate of step 1, 2, … It ignores the run's length, so that a finished run can be extended."""
        warmup = min(1, step / max(self.warmup_steps, 1))
        start, end = self.cooldown or (step, step)
        cooling = 1 - 0.99 * min(1, max(0, step - start) / max(end - start, 1))
        return self.learning_rate * warmup * cooling / math.sqrt(max(1, step / (self.decay_after or math.inf)))

    def ema_decay(self, step: int) -> float:
        """The decay after step 1, 2, … It starts at 0, so that no average holds the untrained weights."""
        return min(self.ema, (step - 1) / (step + 8))


class TrainingModule(LightningModule, ABC, Generic[Network]):
    """Trains `network`, and validates `average`. `build` makes both, once the shards have given the rig."""

    kind: ClassVar[Kind]
    arrays: ClassVar[tuple[str, ...]]
    """What a training batch needs of each sample."""
    loss_parts: ClassVar[tuple[str, ...]]
    """What `losses` reports beside the loss."""
    settings: BaseModel
    network: Network
    average: Network

    def __init__(self, optimiser: Optimiser, compile: bool) -> None:
        super().__init__()
        self.optimiser, self._compile = optimiser, compile
        self.samples_seen = 0
        self.gradient_norm = torch.zeros(())
        self.scores: dict[str, float] = {}
        self.examples: list[tuple[Tensor, Tensor, Tensor]] = []
        names = ("loss", "gradient_norm", *self.loss_parts)
        self.training_means = Means({name: MeanWhere() for name in names})
        self.validation_means = Means(
            {
                "loss": MeanWhere(),
                "chamfer": ShapeChamfer(),
                "f_score": FScore(),
                "chamfer_baseline": ShapeChamfer(),
                "f_score_baseline": FScore(),
            }
        )

    @abstractmethod
    def create_network(self, rig: Rig) -> Network: ...

    @abstractmethod
    def degrade(self, batch: Batch) -> Batch:
        """The batch, with the faults of real input."""

    @abstractmethod
    def losses(self, network: Network, batch: Batch) -> Losses: ...

    @abstractmethod
    def reconstruct(self, batch: Batch) -> Tensor:
        """The averaged network's answers, as surface points (batch, points, 3)."""

    def build(self, rig: Rig, seed: int = 0, config: dict[str, Any] | None = None, run_id: str | None = None) -> None:
        """Make the networks. `config` and `run_id` are only kept, for the checkpoint."""
        self.rig, self.seed, self.config, self.run_id = rig, seed, config or {}, run_id
        torch.manual_seed(seed)
        self.network = self.create_network(rig)
        self.average = deepcopy(self.network).requires_grad_(False)
        if self._compile:
            self.network.compile()

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        # Noise depends on the place in the data and on the rank alone, so a checkpoint needs no generator's state.
        seed_noise(self.seed, 1 + self.global_rank, batch["position"])
        losses, parts = self.losses(self.network, self.degrade(batch))
        for name, (values, chosen) in {"loss": (losses, None), **parts}.items():
            self.training_means[name].update(values, chosen)
        self.samples_seen = batch["position"] + batch["size"]
        # DDP averages over the ranks, whose shares of the batch may differ by one sample.
        return losses.sum() * (self.trainer.world_size / batch["size"])

    def configure_optimizers(self) -> Optimizer:
        if self.optimiser.method == "muon":
            return Muon(self.network.parameters())
        # The fused step would leave float16's scale on the gradients, where they are measured and clipped.
        fused = self.device.type in ("cpu", "cuda") and not self.scales_gradients
        return torch.optim.AdamW(self.network.parameters(), fused=fused or None)

    @property
    def scales_gradients(self) -> bool:
        """With float16, an overflow is routine: the step is skipped and the scale lowered."""
        return getattr(self.trainer.precision_plugin, "scaler", None) is not None

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        gradients = [weight.grad for weight in self.network.parameters() if weight.grad is not None]
        self.gradient_norm = torch.nn.utils.get_total_norm(gradients)
        self.training_means["gradient_norm"].update(self.gradient_norm, self.gradient_norm.isfinite())

    def configure_gradient_clipping(
        self, optimizer: Optimizer, gradient_clip_val: float | None = None, gradient_clip_algorithm: str | None = None
    ) -> None:
        """Lightning's own refuses a fused optimiser, and would measure the norm a second time."""
        if gradient_clip_val and gradient_clip_algorithm == "value":
            nn.utils.clip_grad_value_(self.network.parameters(), gradient_clip_val)
        elif gradient_clip_val:
            nn.utils.clip_grads_with_norm_(self.network.parameters(), gradient_clip_val, self.gradient_norm)

    def optimizer_step(self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None) -> None:
        step = self.global_step + 1
        for group in optimizer.param_groups:
            group.update(lr=self.optimiser.rate(step), weight_decay=self.optimiser.weight_decay)
        optimizer.step(closure=optimizer_closure)
        update = get_ema_multi_avg_fn(self.optimiser.ema_decay(step))
        update(list(self.average.parameters()), list(self.network.parameters()), step)
        for kept, current in zip(self.average.buffers(), self.network.buffers(), strict=True):
            kept.copy_(current)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if not batch:
            return
        seed_noise(self.seed, 0, batch["position"])
        # In float32, as reconstruction runs.
        with torch.autocast(self.device.type, enabled=False):
            batch = self.degrade(batch)
            losses, _ = self.losses(self.average, batch)
            clouds = self.reconstruct(batch)
        # A cloud that is not finite cannot be scored; the loss carries the news, and the run stops.
        finite = clouds.isfinite().all()
        self.validation_means["loss"].update(losses.where(finite, math.nan))
        for suffix, guess in (("", clouds.nan_to_num()), ("_baseline", batch["other_points"])):
            for name in ("chamfer", "f_score"):
                self.validation_means[name + suffix].update(guess, batch["points"])
        if batch["position"] == 0:
            columns = batch["photo"], to_unit_frame(batch["points"]), clouds
            self.examples = list(zip(*(column.cpu() for column in columns), strict=True))

    def on_validation_epoch_end(self) -> None:
        cases = self.trainer.strategy.reduce(self.validation_means["chamfer"].cases.clone(), reduce_op="sum")
        self.scores = {"val/samples": float(cases), **self.validation_means.take("val/")}
        self.log_dict(self.scores, logger=False, sync_dist=True)  # for any callback that the user adds

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = Header(
            kind=self.kind,
            rig=self.rig,
            network=self.settings.model_dump(),
            steps=self.global_step,
            samples=self.samples_seen,
            config=self.config,
            run_id=self.run_id,
        ).model_dump(mode="json")

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.samples_seen = checkpoint[HEADER_KEY]["samples"]


def random_points(clouds: Tensor, count: int) -> Tensor:
    """Up to `count` rows of each of (batch, rows, columns), in random order: a convolution would learn any other."""
    order = torch.rand(clouds.shape[:2], device=clouds.device).topk(min(count, clouds.shape[1])).indices
    return clouds.take_along_dim(order[..., None], 1)


def seed_noise(*numbers: int) -> int:
    """Seed torch from all these numbers, and return the one seed that they make."""
    seed = int(np.random.SeedSequence(numbers).generate_state(1, np.uint64)[0])
    torch.manual_seed(seed)
    return seed
