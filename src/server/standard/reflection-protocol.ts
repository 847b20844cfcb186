// Defines the messages and the service of gRPC server reflection, in its versions v1 and v1alpha.

import { type IMessageType, MessageType, type PartialFieldInfo, RepeatType, ScalarType } from '@protobuf-ts/runtime'
import { type ServiceInfo, ServiceType } from '@protobuf-ts/runtime-rpc'

export interface ReflectionRequest {
  host: string
  messageRequest:
    | { oneofKind: 'fileByFilename'; fileByFilename: string }
    | { oneofKind: 'fileContainingSymbol'; fileContainingSymbol: string }
    | {
        oneofKind: 'fileContainingExtension'
        fileContainingExtension: { containingType: string; extensionNumber: number }
      }
    | { oneofKind: 'allExtensionNumbersOfType'; allExtensionNumbersOfType: string }
    | { oneofKind: 'listServices'; listServices: string }
    | { oneofKind: undefined }
}

export interface ReflectionResponse {
  validHost: string
  originalRequest?: ReflectionRequest
  messageResponse:
    | { oneofKind: 'fileDescriptorResponse'; fileDescriptorResponse: { fileDescriptorProto: Uint8Array[] } }
    | {
        oneofKind: 'allExtensionNumbersResponse'
        allExtensionNumbersResponse: { baseTypeName: string; extensionNumber: number[] }
      }
    | { oneofKind: 'listServicesResponse'; listServicesResponse: { service: { name: string }[] } }
    | { oneofKind: 'errorResponse'; errorResponse: { errorCode: number; errorMessage: string } }
    | { oneofKind: undefined }
}

export interface ReflectionProtocol {
  readonly service: ServiceInfo
  readonly request: IMessageType<ReflectionRequest>
  readonly response: IMessageType<ReflectionResponse>
}

const STRING = { kind: 'scalar', T: ScalarType.STRING } as const
const INT32 = { kind: 'scalar', T: ScalarType.INT32 } as const

function defineProtocol(packageName: string): ReflectionProtocol {
  const messageField = (
    name: string,
    fields: readonly PartialFieldInfo[],
  ): { kind: 'message'; T: () => IMessageType<object> } => {
    const type = new MessageType<object>(`${packageName}.${name}`, fields)
    return { kind: 'message', T: () => type }
  }
  const extension = messageField('ExtensionRequest', [
    { no: 1, name: 'containing_type', ...STRING },
    { no: 2, name: 'extension_number', ...INT32 },
  ])
  const files = messageField('FileDescriptorResponse', [
    { no: 1, name: 'file_descriptor_proto', kind: 'scalar', T: ScalarType.BYTES, repeat: RepeatType.UNPACKED },
  ])
  const numbers = messageField('ExtensionNumberResponse', [
    { no: 1, name: 'base_type_name', ...STRING },
    { no: 2, name: 'extension_number', ...INT32, repeat: RepeatType.PACKED },
  ])
  const serviceName = messageField('ServiceResponse', [{ no: 1, name: 'name', ...STRING }])
  const services = messageField('ListServiceResponse', [
    { no: 1, name: 'service', ...serviceName, repeat: RepeatType.UNPACKED },
  ])
  const error = messageField('ErrorResponse', [
    { no: 1, name: 'error_code', ...INT32 },
    { no: 2, name: 'error_message', ...STRING },
  ])
  const request = new MessageType<ReflectionRequest>(`${packageName}.ServerReflectionRequest`, [
    { no: 1, name: 'host', ...STRING },
    { no: 3, name: 'file_by_filename', oneof: 'messageRequest', ...STRING },
    { no: 4, name: 'file_containing_symbol', oneof: 'messageRequest', ...STRING },
    { no: 5, name: 'file_containing_extension', oneof: 'messageRequest', ...extension },
    { no: 6, name: 'all_extension_numbers_of_type', oneof: 'messageRequest', ...STRING },
    { no: 7, name: 'list_services', oneof: 'messageRequest', ...STRING },
  ])
  const response = new MessageType<ReflectionResponse>(`${packageName}.ServerReflectionResponse`, [
    { no: 1, name: 'valid_host', ...STRING },
    { no: 2, name: 'original_request', kind: 'message', T: () => request },
    { no: 4, name: 'file_descriptor_response', oneof: 'messageResponse', ...files },
    { no: 5, name: 'all_extension_numbers_response', oneof: 'messageResponse', ...numbers },
    { no: 6, name: 'list_services_response', oneof: 'messageResponse', ...services },
    { no: 7, name: 'error_response', oneof: 'messageResponse', ...error },
  ])
  const service = new ServiceType(`${packageName}.ServerReflection`, [
    { name: 'ServerReflectionInfo', I: request, O: response, clientStreaming: true, serverStreaming: true },
  ])
  return { service, request, response }
}

/** The two versions differ only in name: their messages are the same on the wire. */
export const REFLECTION_V1: ReflectionProtocol = defineProtocol('grpc.reflection.v1')
export const REFLECTION_V1ALPHA: ReflectionProtocol = defineProtocol('grpc.reflection.v1alpha')
