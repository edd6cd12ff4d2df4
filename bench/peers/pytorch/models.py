"""The models of models.ts in PyTorch. Each builder gives a model, its loss, an input and a target."""
import torch
import torch.nn.functional as F
from torch import nn

DROPOUT = 0.1
# Each stage's expansion, channels, blocks and first stride.
MOBILE_STAGES = [(1, 16, 1, 1), (6, 24, 2, 2), (6, 32, 3, 2), (6, 64, 4, 2), (6, 96, 3, 1), (6, 160, 3, 2), (6, 320, 1, 1)]


def conv_norm(kernel, inputs, outputs, stride=1, groups=1, activation=None):
    conv = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, groups=groups, bias=False)
    return nn.Sequential(conv, nn.BatchNorm2d(outputs), *([activation(inplace=True)] if activation else []))


def classifier_head(features, classes):
    return nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(features, classes)


class Residual(nn.Module):
    def __init__(self, body, shortcut=None):
        super().__init__()
        self.body, self.shortcut = body, shortcut or nn.Identity()

    def forward(self, x):
        return self.body(x).add_(self.shortcut(x))


def basic_block(inputs, outputs, stride):
    body = nn.Sequential(conv_norm(3, inputs, outputs, stride, activation=nn.ReLU), conv_norm(3, outputs, outputs))
    shortcut = conv_norm(1, inputs, outputs, stride) if stride > 1 else None
    return nn.Sequential(Residual(body, shortcut), nn.ReLU(inplace=True))


def resnet18(classes):
    layers = [conv_norm(7, 3, 64, 2, activation=nn.ReLU), nn.MaxPool2d(3, 2, 1)]
    for inputs, outputs, stride in [(64, 64, 1), (64, 128, 2), (128, 256, 2), (256, 512, 2)]:
        layers += [basic_block(inputs, outputs, stride), basic_block(outputs, outputs, 1)]
    return nn.Sequential(*layers, *classifier_head(512, classes))


def inverted_residual(inputs, outputs, stride, expansion):
    hidden = inputs * expansion
    body = nn.Sequential(
        *([conv_norm(1, inputs, hidden, activation=nn.ReLU6)] if expansion > 1 else []),
        conv_norm(3, hidden, hidden, stride, groups=hidden, activation=nn.ReLU6),
        conv_norm(1, hidden, outputs),
    )
    return Residual(body) if stride == 1 and inputs == outputs else body


def mobilenet_v2(classes):
    layers, inputs = [conv_norm(3, 3, 32, 2, activation=nn.ReLU6)], 32
    for expansion, outputs, count, first_stride in MOBILE_STAGES:
        for stride in [first_stride] + [1] * (count - 1):
            layers.append(inverted_residual(inputs, outputs, stride, expansion))
            inputs = outputs
    return nn.Sequential(*layers, conv_norm(1, 320, 1280, activation=nn.ReLU6), *classifier_head(1280, classes))


def classifier(make):
    def build(batch, side, classes):
        return make(classes), F.cross_entropy, torch.randn(batch, 3, side, side), torch.randint(classes, [batch])

    return build


def double_conv(inputs, outputs):
    halves = [(nn.Conv2d(start, outputs, 3, padding=1), nn.GroupNorm(8, outputs), nn.SiLU()) for start in (inputs, outputs)]
    return nn.Sequential(*sum(halves, ()))


class UNetLevel(nn.Module):
    def __init__(self, inputs, width, *deeper):
        super().__init__()
        below = UNetLevel(width, *deeper) if len(deeper) > 1 else double_conv(width, deeper[0])
        self.down = double_conv(inputs, width)
        self.below = nn.Sequential(nn.MaxPool2d(2), below, nn.Upsample(scale_factor=2))
        self.up = double_conv(deeper[0] + width, width)

    def forward(self, x):
        x = self.down(x)
        return self.up(torch.cat([self.below(x), x], 1))


def unet(batch, side, widths):
    model = nn.Sequential(UNetLevel(3, *widths), nn.Conv2d(widths[0], 3, 1))
    return model, F.mse_loss, torch.randn(batch, 3, side, side), torch.randn(batch, 3, side, side)


def attend(q, k, v, bias, causal, dropout):
    """PyTorch 1.13 has no fused attention."""
    if hasattr(F, "scaled_dot_product_attention"):
        return F.scaled_dot_product_attention(q, k, v, None if causal else bias, dropout, causal)
    scores = q * float(q.shape[-1]) ** -0.5 @ k.transpose(2, 3) + bias
    return F.dropout(torch.softmax(scores, -1), dropout, training=dropout > 0) @ v


class PostNormBlock(nn.Module):
    def __init__(self, size, heads):
        super().__init__()
        self.heads = heads
        self.q, self.k, self.v, self.out = (nn.Linear(size, size) for _ in range(4))
        self.feed_forward = nn.Sequential(nn.Linear(size, 4 * size), nn.GELU(), nn.Linear(4 * size, size))
        self.norms = nn.ModuleList([nn.LayerNorm(size), nn.LayerNorm(size)])
        self.dropout = nn.Dropout(DROPOUT)

    def forward(self, x, bias, causal):
        size = self.q.in_features // self.heads
        q, k, v = (part(x).view(x.shape[0], -1, self.heads, size).transpose(1, 2) for part in (self.q, self.k, self.v))
        mixed = attend(q, k, v, bias, causal, DROPOUT if self.training else 0.0)
        y = self.norms[0](x + self.dropout(self.out(mixed.transpose(1, 2).flatten(2))))
        return self.norms[1](y + self.dropout(self.feed_forward(y)))


class Transformer(nn.Module):
    def __init__(self, words, steps, size, heads, blocks, outputs, causal):
        super().__init__()
        self.words = nn.Embedding(words, size)
        self.positions = nn.Embedding(steps, size)
        self.blocks = nn.ModuleList(PostNormBlock(size, heads) for _ in range(blocks))
        self.head = nn.Linear(size, outputs)
        self.future = torch.full([steps, steps], -torch.inf).triu(1) if causal else None

    def forward(self, tokens):
        causal = self.future is not None
        bias = self.future if causal else (tokens == 0)[:, None, None].float() * -1e9
        x = self.words(tokens) + self.positions(torch.arange(tokens.shape[1]))
        for block in self.blocks:
            x = block(x, bias, causal)
        return self.head(x.flatten(0, 1) if causal else x[:, 0])


def transformer(batch, **size):
    steps, causal = size["steps"], size["causal"]
    lengths = torch.linspace(steps, steps if causal else steps / 2, batch)[:, None]
    tokens = torch.randint(1, size["words"], [batch, steps]) * (torch.arange(steps) < lengths)
    return Transformer(**size), F.cross_entropy, tokens, torch.randint(size["outputs"], [batch * steps if causal else batch])


class Outputs(nn.Module):
    def forward(self, pair):
        return pair[0]


def gru(batch, steps, inputs, size):
    model = nn.Sequential(nn.GRU(inputs, size, 2, batch_first=True), Outputs(), nn.Linear(size, 1))
    return model, F.mse_loss, torch.randn(batch, steps, inputs), torch.randn(batch, steps, 1)


class Recommender(nn.Module):
    def __init__(self, users, items, size):
        super().__init__()
        self.users = nn.Embedding(users, size)
        self.items = nn.Embedding(items, size)

    def forward(self, pairs):
        return (self.users(pairs[:, 0]) * self.items(pairs[:, 1])).sum(1, keepdim=True)


def recommender(batch, users, items, size):
    pairs = torch.stack([torch.randint(users, [batch]), torch.randint(items, [batch])], 1)
    return Recommender(users, items, size), F.mse_loss, pairs, torch.randn(batch, 1)


BUILDERS = dict(
    resnet=classifier(resnet18),
    mobilenet=classifier(mobilenet_v2),
    unet=unet,
    bert=transformer,
    gpt=transformer,
    gru=gru,
    recommender=recommender,
)
