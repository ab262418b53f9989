# `python -m deploy.register` fills in the variables and sends these to the server.
# Whichever deployment they come from, runs on one output folder go one at a time.
name: mimac

definitions:
  pool: &pool
    name: "{{ $MIMAC_POOL }}"

deployments:
  - name: study
    entrypoint: flows/studies.py:whole_study
    work_pool: *pool
    parameters:
      study: "{{ $MIMAC_STUDY }}"
      out: "{{ $MIMAC_OUT }}/study"

  - name: estimation
    entrypoint: flows/studies.py:estimation
    work_pool: *pool
    parameters:
      study: "{{ $MIMAC_STUDY }}"
      out: "{{ $MIMAC_OUT }}/estimation"

  - name: sweep
    entrypoint: flows/studies.py:sweep
    work_pool: *pool
    parameters:
      study: "{{ $MIMAC_STUDY }}"
      out: "{{ $MIMAC_OUT }}/sweep"
      factors: [0.9, 1.1]

  - name: refresh
    entrypoint: flows/studies.py:refresh
    work_pool: *pool
    parameters:
      study: "{{ $MIMAC_STUDY }}"
      out: "{{ $MIMAC_OUT }}/latest"
    schedules:
      - slug: regular
        cron: "{{ $MIMAC_SCHEDULE }}"
    # A refresh that takes longer than the schedule's interval delays the next one.
    concurrency_limit: 1
