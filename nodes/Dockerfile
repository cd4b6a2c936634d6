# The image of every node and of the runner. Build it from the top folder:
#   docker build -f nodes/Dockerfile -t qbanet-node .
# With no registry in reach, run scripts/stand-in-images first.

# The two must have the same Python. Only the first has a compiler.
ARG BUILD_IMAGE=python:3.11.13-bookworm
ARG PYTHON_IMAGE=python:3.11.13-slim-bookworm

# A stage of its own, so that no other change to pyproject.toml installs them again.
# No container draws figures or runs the embedded broker.
FROM ${BUILD_IMAGE} AS requirements
COPY pyproject.toml /
RUN python3 -c "import tomllib; project = tomllib.load(open('/pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], *project['optional-dependencies']['orbits'], sep='\n')" \
    | grep -Ev '^(amqtt|matplotlib)' > /requirements.txt

FROM ${BUILD_IMAGE} AS dependencies
COPY --from=requirements /requirements.txt /
RUN python3 -m pip install --quiet --no-cache-dir --root-user-action=ignore \
    --target /opt/dependencies --requirement /requirements.txt

FROM ${BUILD_IMAGE} AS package
COPY . /source
RUN touch /source/README.md \
    && python3 -m pip install --quiet --no-cache-dir --root-user-action=ignore \
        --target /opt/qbanet --no-deps /source \
    && test -f /opt/qbanet/qba_core/signing/_kernel.abi3.so

FROM ${PYTHON_IMAGE}
# The base has no bytecode, so each start of a read-only container would compile it anew.
RUN python3 -c "import compileall, sysconfig; \
compileall.compile_dir(sysconfig.get_path('stdlib'), quiet=2)" \
    && install -d -o 65532 -g 65532 /results
ENV PYTHONPATH=/opt/qbanet:/opt/dependencies PYTHONSAFEPATH=1 PYTHONUNBUFFERED=1 HOME=/tmp
USER 65532:65532
WORKDIR /results
ENTRYPOINT ["python3", "-m"]
CMD ["qbanet", "--help"]
COPY --from=dependencies /opt/dependencies /opt/dependencies
COPY --from=package /opt/qbanet /opt/qbanet
