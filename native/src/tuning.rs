//! A connection's windows, limits and congestion control.

use napi_derive::napi;
use quinn_proto::congestion::{BbrConfig, Controller, ControllerFactory, CubicConfig, NewRenoConfig};
use quinn_proto::{TransportConfig, VarInt};
use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

#[napi(object)]
pub struct Tuning {
    pub idle_timeout: u32,
    pub bidirectional_streams: u32,
    pub unidirectional_streams: u32,
    pub receive_window: u32,
    pub stream_window: u32,
    pub send_window: u32,
    pub congestion: String,
    pub segmentation: bool,
}

impl Tuning {
    pub fn config(&self) -> Arc<TransportConfig> {
        let congestion: Arc<dyn ControllerFactory + Send + Sync> = match self.congestion.as_str() {
            "newreno" => Arc::new(NewRenoConfig::default()),
            "bbr" => Arc::new(BbrConfig::default()),
            "nocc" => Arc::new(FixedWindow(self.send_window.into())),
            _ => Arc::new(CubicConfig::default()),
        };
        let mut config = TransportConfig::default();
        config
            .max_idle_timeout((self.idle_timeout > 0).then(|| VarInt::from_u32(self.idle_timeout).into()))
            .max_concurrent_bidi_streams(self.bidirectional_streams.into())
            .max_concurrent_uni_streams(self.unidirectional_streams.into())
            .receive_window(self.receive_window.into())
            .stream_receive_window(self.stream_window.into())
            .send_window(self.send_window.into())
            .datagram_receive_buffer_size(None)
            .congestion_controller_factory(congestion)
            .enable_segmentation_offload(self.segmentation);
        Arc::new(config)
    }
}

#[derive(Clone)]
struct FixedWindow(u64);

impl ControllerFactory for FixedWindow {
    fn build(self: Arc<Self>, _now: Instant, _mtu: u16) -> Box<dyn Controller> {
        self.clone_box()
    }
}

impl Controller for FixedWindow {
    fn on_congestion_event(&mut self, _now: Instant, _sent: Instant, _persistent: bool, _lost: u64) {}

    fn on_mtu_update(&mut self, _mtu: u16) {}

    fn window(&self) -> u64 {
        self.0
    }

    fn initial_window(&self) -> u64 {
        self.0
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
