//! Black-box tests: the `bowline` binary with real HAProxy, etcd and kube-apiserver. See `docs/testing.md`.

#[macro_use]
mod rig;

mod agent;
mod catalog;
mod chart;
mod cli;
mod cluster;
mod configuration;
mod dataplane;
mod dataplane_fleet;
mod endpoints;
mod fetch;
mod folder;
mod gateway;
mod gateway_ports;
mod gateway_tenants;
mod kinds;
mod libraries;
mod lifecycle;
mod live;
mod migrate;
mod model;
mod monitoring;
mod protocols;
mod released;
mod routing;
mod secrets;
mod tenants;
mod tls;
mod tutorial;
mod validate;
