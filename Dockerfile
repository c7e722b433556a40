# One image for the master, the workers and the job of docker-compose.yml. On its own it is the spark-fair command.
# BASE may be any Debian-based image with `python`, whose release has Java 17. conf/constraints.txt pins the packages.
ARG BASE=python:3.11.13-slim-bookworm
FROM ${BASE}

RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH \
    PIP_CONSTRAINT=/opt/spark-fair/conf/constraints.txt \
    LANG=C.UTF-8 \
    SPARK_CONF_DIR=/opt/spark-fair/conf
WORKDIR /opt/spark-fair

# The dependencies first, under an empty package, so that a change to the code does not install them again.
COPY pyproject.toml ./
COPY conf/constraints.txt conf/
COPY scripts scripts
RUN python -m venv /opt/venv \
    && mkdir spark_fair && touch README.md spark_fair/__init__.py \
    && pip install --no-cache-dir .

# The build compiles the kernels into the package, so that no container has to.
COPY . ./
RUN pip install --no-cache-dir --no-deps --force-reinstall . \
    && chmod -R a+rX . \
    && useradd --create-home --uid 10001 --user-group spark

USER 10001:10001
ENV HOME=/home/spark

WORKDIR /home/spark
ENTRYPOINT ["spark-fair"]
CMD ["--help"]
