import itertools

import pytest
import timm
import torch

from softshadow.models.crossformer import GroupAttention


def test_timm_builds_the_papers_table():
    model = timm.create_model("crossformer_ssd")
    sizes = []
    for stage in model.stages:
        stage.register_forward_hook(lambda module, inputs, output: sizes.append(tuple(output.shape[1:])))
    with torch.no_grad():
        assert model(torch.rand(1, 3, 128, 128)).shape == (1, 512)
    assert sizes == [(32, 32, 64), (16, 16, 128), (8, 8, 256), (4, 4, 512)]
    assert [len(stage) - 1 for stage in model.stages] == [2, 4, 8, 2]
    assert [scale.kernel_size[0] for scale in model.stages[0][0].scales] == [4, 8, 16, 32]


def naive_attention(layer, tokens):
    """One token at a time, over the tokens of its group: no padding, and so no mask."""
    places = list(itertools.product(*map(range, tokens.shape[:2])))
    within, group = (torch.tensor(places) // layer.spacing, torch.tensor(places) % layer.spacing)
    if not layer.long_distance:
        within, group = group, within
    query, key, value = layer.query_key_value(tokens).reshape(len(places), 3, layer.heads, -1).unbind(1)
    mixed = []
    for index in range(len(places)):
        others = (group == group[index]).all(1)
        bias = layer.position_bias.network((within[index] - within[others]).float())
        weights = ((query[index] * key[others]).sum(-1) / query.shape[-1] ** 0.5 + bias).softmax(0)
        mixed.append((weights[..., None] * value[others]).sum(0).flatten())
    return layer.output(torch.stack(mixed)).view_as(tokens)


@pytest.mark.parametrize("long_distance", [False, True])
@pytest.mark.parametrize(("rows", "columns", "spacing"), [(8, 8, 7), (8, 8, 4), (4, 4, 7), (5, 9, 3), (4, 4, 1)])
def test_grouped_attention_equals_its_naive_twin(rows, columns, spacing, long_distance):
    layer, tokens = GroupAttention(16, 2, spacing, long_distance), torch.randn(2, rows, columns, 16)
    with torch.no_grad():
        torch.testing.assert_close(layer(tokens), torch.stack([naive_attention(layer, each) for each in tokens]))
