FROM python:3.11-slim-bookworm

ENV PATH=/opt/mpcm/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/mpcm/numba \
    MPLCONFIGDIR=/var/cache/mpcm/matplotlib

WORKDIR /opt/source
COPY requirements.txt ./
RUN python -m venv /opt/mpcm \
    && /opt/mpcm/bin/pip install --no-cache-dir --requirement requirements.txt

COPY pyproject.toml README.md LICENSE ./
COPY mpcm_core mpcm_core
COPY app app
COPY assets assets
COPY docs docs
RUN /opt/mpcm/bin/pip install --no-cache-dir --no-deps . \
    && /opt/mpcm/bin/pip check \
    && install -d -o 10001 -g 10001 /var/cache/mpcm

WORKDIR /var/cache/mpcm
USER 10001:10001
# Compile the kernels and list the fonts now.
# On another kind of processor, the first start compiles them again.
RUN python -m mpcm_core.methods.compiling --places && python -c "import matplotlib.font_manager"

# These are the only two places that are written to, and both stay writable under --read-only.
VOLUME /var/cache/mpcm
ENV TMPDIR=/dev/shm

ENV MPCM_ADDRESS=0.0.0.0 \
    MPCM_PORT=5006
EXPOSE 5006
HEALTHCHECK --interval=30s --timeout=10s --start-period=300s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['MPCM_PORT'])); c.request('GET', '/health'); sys.exit(c.getresponse().status != 200)"]
CMD ["mpcm", "serve", "--no-browser"]
