"""The photo's encoder, by name: `hybrid`, or any timm model, among which is the paper's CrossFormer."""

from collections.abc import Callable
from functools import partial

from torch import nn

from softshadow.errors import InputError
from softshadow.models.hybrid import Hybrid
from softshadow.models.settings import SSDSettings

# With these timm would fetch or open other files, on the word of a config or a checkpoint.
_LOADING_OPTIONS = ("pretrained", "checkpoint_path", "cache_dir")


def create_backbone(settings: SSDSettings, channels: int) -> nn.Module:
    name, options = settings.backbone, settings.backbone_options
    create = Hybrid if name == "hybrid" else _timm_model(name)
    for option in options:
        if option.startswith(_LOADING_OPTIONS):
            raise InputError(f"backbone_options cannot hold {option!r}: backbones start untrained")
    try:
        return create(in_chans=channels, num_classes=settings.latent, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"backbone_options do not suit {name!r}: {error}") from error


def _timm_model(name: str) -> Callable[..., nn.Module]:
    import timm  # takes seconds

    from softshadow.models import crossformer  # noqa: F401  (registers its models)

    if ":" in name or not timm.is_model(name):
        raise InputError(f"the backbone {name!r} is neither 'hybrid' nor one of timm.list_models()")
    return partial(timm.create_model, name)
