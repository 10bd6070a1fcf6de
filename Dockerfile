# One image for every service. `docker compose up` and `droopnet run --mode docker` both build it.
FROM debian:bookworm-slim AS base
# `--mode docker` runs as the caller, whoever that is, so the caches are outside any home.
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/droopnet/numba MPLCONFIGDIR=/var/cache/droopnet/matplotlib
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates mosquitto python3 python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv \
    && useradd --uid 1000 --create-home droopnet \
    && install --directory --owner droopnet /runs
WORKDIR /runs
CMD ["droopnet", "--help"]

# A stage of its own, so that the libraries are installed again only when their list changes.
FROM base AS requirements
COPY pyproject.toml /
RUN python -c "import tomllib; p = tomllib.load(open('/pyproject.toml', 'rb')); \
print(*p['project']['dependencies'], *p['build-system']['requires'], sep='\n')" > /requirements.txt

FROM base
COPY --from=requirements /requirements.txt /tmp/
# uv is much faster, but does not read pip's settings, which a mirror may need.
RUN pip install uv \
    && { UV_NATIVE_TLS=true uv pip install --no-cache --python /opt/venv --requirement /tmp/requirements.txt \
        || pip install --no-compile --requirement /tmp/requirements.txt; } \
    && pip uninstall --yes uv
COPY . /src
# Two short runs compile the kernels, and the bytecode of the libraries that are really used.
# Numba keys its cache by file times, which a layer cuts to whole seconds.
RUN pip install --no-deps --no-build-isolation /src \
    && for file in $(find /opt/venv/lib/python3*/site-packages/droopnet_solver -name '*.py'); do \
        touch --date="@$(stat --format=%Y "$file")" "$file"; \
    done \
    && for model in phasor emt; do \
        droopnet run lab --mode embedded --out /tmp/warm --force \
            --set duration=0.1 --set step=1e-3 --set model=$model --set layout.load.type=lamp || exit 1; \
    done \
    && python -c "import droopnet._cli.ask, droopnet._dashboard.server, droopnet._analysis.analyze" \
    && rm -r /tmp/warm \
    && chmod -R a+rwX /var/cache/droopnet
USER droopnet
