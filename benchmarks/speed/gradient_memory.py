"""The working memory of a particle filter's gradient, against one set of particles for each date."""

import jax

from benchmarks.common import announce, check, us_case


def main():
    from jaxts.filters import named_filter

    announce()
    (space, yields), particles = us_case(), 5000
    for name in ("cdpf", "twisted"):
        gradient = jax.jit(jax.grad(lambda *inputs, name=name: named_filter(name, particles).log_likelihood(*inputs)))
        used = gradient.lower(space, yields, jax.random.key(0)).compile().memory_analysis().temp_size_in_bytes
        print(f"{name}: {used / 1e6:.1f} MB")
        check(f"{name}, over the stored states and weights", used / (len(yields) * particles * 3 * 4), 2)


if __name__ == "__main__":
    main()
